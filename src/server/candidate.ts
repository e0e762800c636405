import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { acceptKey, checkUpgradeRequest, normalizeHeaders, responseHead, type HttpAnswer } from '../wire/handshake.js';

/** A request to open a WebSocket, whichever version of HTTP brought it. */
export interface Candidate {
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly httpVersion: '1.1' | '2';
  /** The nearest hop. There is none on a Unix socket. */
  readonly remoteAddress: string | undefined;
  /** What becomes the link. */
  readonly socket: Duplex;
  /** Set if the request is not a valid handshake. */
  readonly problem: HttpAnswer | undefined;
  /** What the peer has sent beyond its request. */
  head: Buffer;
  /** Sends the response that opens the link, with these normalized headers, and returns its status. */
  accept(headers: Record<string, string | string[]>): number;
  refuse(answer: HttpAnswer): void;
}

const REFUSAL_TIMEOUT = 1000;

/** For a refused peer, which may never read its answer. */
export function dropSoon(socket: Duplex): void {
  const timer = setTimeout(() => socket.destroy(), REFUSAL_TIMEOUT).unref();
  socket.once('close', () => clearTimeout(timer)).resume();
}

function destroy(this: Duplex): void {
  this.destroy();
}

export class Http1Candidate implements Candidate {
  readonly httpVersion = '1.1';
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly problem: HttpAnswer | undefined;

  constructor(
    request: IncomingMessage,
    readonly socket: Socket,
    public head: Buffer,
  ) {
    this.url = request.url ?? '/';
    this.headers = request.headers;
    this.problem =
      request.httpVersion === '1.1'
        ? checkUpgradeRequest(request.method, request.headers)
        : { status: 400, body: 'A WebSocket handshake needs HTTP/1.1.' };
    socket.on('error', destroy);
  }

  get remoteAddress(): string | undefined {
    return this.socket.remoteAddress;
  }

  accept(headers: Record<string, string | string[]>): number {
    const { socket } = this;
    headers.upgrade = 'websocket';
    headers.connection = 'Upgrade';
    headers['sec-websocket-accept'] = acceptKey(this.headers['sec-websocket-key'] as string);
    socket.off('error', destroy);
    if (socket.timeout) socket.setTimeout(0);
    socket.setNoDelay?.();
    socket.write(responseHead(101, headers), 'latin1');
    return 101;
  }

  refuse({ status, headers, body = '' }: HttpAnswer): void {
    const { socket } = this;
    const content = Buffer.from(body);
    const head = responseHead(status, {
      'content-type': 'text/plain; charset=utf-8',
      ...normalizeHeaders(headers),
      'content-length': String(content.length),
      connection: 'close',
    });
    dropSoon(socket);
    socket.end(Buffer.concat([Buffer.from(head, 'latin1'), content]), () => socket.destroy());
  }
}
