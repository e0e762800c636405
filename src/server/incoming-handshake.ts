import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkUpgradeRequest, switchingHeaders } from '../wire/handshake.js';
import { lastResponse, responseHead, type HttpAnswer, type NormalHeaders } from '../wire/http-head.js';

/** A request to open a WebSocket, whichever version of HTTP brought it. */
export interface IncomingHandshake {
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
  accept(headers: NormalHeaders): number;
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

export class Http1Handshake implements IncomingHandshake {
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

  accept(headers: NormalHeaders): number {
    const { socket } = this;
    socket.off('error', destroy);
    if (socket.timeout) socket.setTimeout(0);
    socket.setNoDelay?.();
    socket.write(responseHead(101, Object.assign(headers, switchingHeaders(this.headers))), 'latin1');
    return 101;
  }

  refuse(answer: HttpAnswer): void {
    const { socket } = this;
    const { response } = lastResponse({
      ...answer,
      headers: { 'content-type': 'text/plain; charset=utf-8', ...answer.headers },
    });
    dropSoon(socket);
    socket.end(response, () => socket.destroy());
  }
}
