import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkUpgradeRequest } from '../wire/handshake.js';
import { dropSoon, lastResponse, PLAIN_TEXT, responseHead, type HttpAnswer, type SafeHeaders } from '../http/head.js';
import { NO_PARAMS, originForm, type Params } from '../http/request-path.js';

/** A request to open a WebSocket, whichever version of HTTP brought it. */
export interface IncomingHandshake {
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly httpVersion: '1.1' | '2';
  /** The nearest hop. There is none on a Unix socket. */
  readonly remoteAddress: string | undefined;
  /** What becomes the link. */
  readonly socket: Duplex;
  /** The TCP or TLS socket, which over HTTP/2 is not `socket`. */
  readonly transport: Duplex;
  /** Set by the endpoint whose path it matches. */
  params: Params;
  /** Set if the request is not a valid handshake. */
  readonly problem: HttpAnswer | undefined;
  /** What the peer has sent beyond its request. */
  head: Buffer;
  /** Sends the response that opens the link, with these headers, and returns its status. */
  accept(headers: SafeHeaders): number;
  refuse(answer: HttpAnswer): void;
}

function destroy(this: Duplex): void {
  this.destroy();
}

export class Http1Handshake implements IncomingHandshake {
  readonly httpVersion = '1.1';
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly problem: HttpAnswer | undefined;
  readonly transport: Duplex;
  params = NO_PARAMS;

  constructor(
    request: IncomingMessage,
    readonly socket: Socket,
    public head: Buffer,
  ) {
    this.url = originForm(request.url);
    this.headers = request.headers;
    this.transport = socket;
    this.problem =
      request.httpVersion === '1.1'
        ? checkUpgradeRequest(request.method, request.headers)
        : { status: 400, body: `A WebSocket handshake needs HTTP/1.1, not HTTP/${request.httpVersion}.` };
    socket.on('error', destroy);
  }

  get remoteAddress(): string | undefined {
    return this.socket.remoteAddress;
  }

  accept(headers: SafeHeaders): number {
    const { socket } = this;
    socket.off('error', destroy);
    if (socket.timeout) socket.setTimeout(0);
    socket.setNoDelay?.();
    socket.write(responseHead(101, headers), 'latin1');
    return 101;
  }

  refuse(answer: HttpAnswer): void {
    const { socket } = this;
    const { response } = lastResponse(answer, PLAIN_TEXT);
    dropSoon(socket);
    socket.end(response, () => socket.destroy());
  }
}
