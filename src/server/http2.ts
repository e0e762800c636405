// WebSocket over HTTP/2 (RFC 8441), on the port of a TLS server that goes on speaking HTTP/1.1.
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { constants, createServer, Http2ServerRequest, Http2ServerResponse, type ServerHttp2Stream } from 'node:http2';
import type { Server as TlsServer, TLSSocket } from 'node:tls';
import { schedule } from '../base/clock.js';
import { describe } from '../base/errors.js';
import { checkVersion } from '../wire/handshake.js';
import { dropSoon, mergeHeaders, PLAIN_TEXT, quoted, type HttpAnswer, type SafeHeaders } from '../http/head.js';
import { endSession, forHttp2, HTTP2_OPTIONS, SESSION_WINDOW, withoutPseudoHeaders } from '../wire/link/http2.js';
import { NO_PARAMS } from '../http/request-path.js';
import type { OwnHttpServer } from './http-server.js';
import type { IncomingHandshake } from './incoming-handshake.js';

const MAX_STREAMS = 1000;
const UNREAD_TIMEOUT_MS = 300_000;
/** As many as Node takes over HTTP/1.1. Browsers send each cookie as a header of its own. */
const MAX_HEADERS = 2000;

class Http2Handshake implements IncomingHandshake {
  readonly httpVersion = '2';
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly problem: HttpAnswer | undefined;
  readonly remoteAddress: string | undefined;
  head = Buffer.alloc(0);
  params = NO_PARAMS;

  constructor(
    readonly socket: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    readonly transport: TLSSocket,
  ) {
    this.remoteAddress = transport.remoteAddress;
    this.url = String(headers[':path'] ?? '/');
    this.headers = { ...withoutPseudoHeaders(headers), host: String(headers[':authority'] ?? headers.host) };
    const websocket = String(headers[':protocol']).toLowerCase() === 'websocket';
    this.problem = websocket
      ? checkVersion(headers)
      : { status: 400, body: `:protocol must be websocket, and is ${quoted(headers[':protocol'])}.` };
  }

  accept(headers: SafeHeaders): number {
    this.respond(200, headers);
    return 200;
  }

  refuse({ status, headers, body = '' }: HttpAnswer): void {
    const { socket } = this;
    try {
      // Here any 2xx would open the link.
      this.respond(status < 300 ? 403 : status, mergeHeaders(PLAIN_TEXT, headers));
      if (socket.writable) socket.end(body);
    } catch {
      return void socket.destroy();
    }
    dropSoon(socket);
  }

  private respond(status: number, headers: SafeHeaders): void {
    if (!this.socket.destroyed && !this.socket.closed) this.socket.respond({ ...forHttp2(headers), ':status': status });
  }
}

export interface Http2Routes {
  readonly request: RequestListener;
  handshake(handshake: IncomingHandshake): void;
  /** For what was turned away before it became either. */
  refused(refusal: { status: number; cause: string; detail: string; address: string }): void;
}

/** Does for an ordinary request what Node's own servers do, in either version of HTTP. */
function serveRequest(
  stream: ServerHttp2Stream,
  request: Http2ServerRequest,
  routes: Http2Routes,
  timeout: number,
): void {
  const response = new Http2ServerResponse(stream);
  const { expect } = request.headers;
  if (expect !== undefined && expect.toLowerCase() !== '100-continue') return void response.writeHead(417).end();
  if (expect !== undefined) response.writeContinue();
  // A request that is never finished, or whose answer is never read, must not hold its stream for good.
  const cancel = schedule(
    timeout || Infinity,
    () => stream.state.remoteClose || stream.close(constants.NGHTTP2_CANCEL),
  );
  stream.once('close', cancel).setTimeout(UNREAD_TIMEOUT_MS, () => stream.writableLength > 0 && stream.destroy());
  routes.request(request as unknown as IncomingMessage, response as unknown as ServerResponse);
}

/** Takes the sockets that chose h2. */
export function serveHttp2(
  server: TlsServer,
  routes: Http2Routes,
  // `idleTimeout` is for a connection with no stream.
  limits: { idleTimeout: number; requestTimeout: number; maxHeaderSize: number },
): Pick<OwnHttpServer, 'goAway' | 'dropHttp'> {
  const { idleTimeout, requestTimeout, maxHeaderSize } = limits;
  const sweeps = new Set<() => void>();
  const settings = {
    ...HTTP2_OPTIONS.settings,
    enableConnectProtocol: true,
    maxConcurrentStreams: MAX_STREAMS,
    // Past this Node resets the stream, so it leaves room to answer 431.
    maxHeaderListSize: maxHeaderSize * 4 + MAX_HEADERS * 32,
  };
  const http2 = createServer({ ...HTTP2_OPTIONS, settings, maxHeaderListPairs: MAX_HEADERS });
  let stage: 'serving' | 'leaving' | 'dropping' = 'serving';
  let arriving: TLSSocket;

  http2.on('session', (session) => {
    const socket = arriving;
    const { remoteAddress: address = '' } = socket;
    /** Whether each stream is a WebSocket. */
    const streams = new Map<ServerHttp2Stream, boolean>();
    const sweep = (): void => {
      if (stage !== 'serving' && !session.destroyed) session.close();
      if (stage === 'dropping' && ![...streams.values()].includes(true)) endSession(session, socket);
      else if (streams.size === 0) idle.refresh();
    };
    const idle = setTimeout(() => streams.size === 0 && endSession(session, socket), idleTimeout).unref();
    sweeps.add(sweep);
    session.setLocalWindowSize(SESSION_WINDOW);
    session.on('close', () => (clearTimeout(idle), sweeps.delete(sweep)));
    session.on('error', (error: NodeJS.ErrnoException) => {
      const detail = `It broke HTTP/2: ${describe(error)}.`;
      if (error.code === 'ERR_HTTP2_ERROR') routes.refused({ status: 0, cause: 'protocol', detail, address });
    });
    session.on('stream', (stream, headers, _flags, rawHeaders: string[] = []) => {
      const connect = headers[':method'] === 'CONNECT';
      streams.set(stream, connect);
      stream.on('error', () => {}).on('close', () => (streams.delete(stream), sweep()));
      const size = rawHeaders.reduce((sum, part) => sum + part.length, 0);
      if (size > maxHeaderSize) {
        const detail = `The headers have ${size} bytes, and http.maxHeaderSize is ${maxHeaderSize}.`;
        new Http2Handshake(stream, headers, socket).refuse({ status: 431, body: detail });
        routes.refused({ status: 431, cause: 'protocol', detail, address });
      } else if (connect) {
        routes.handshake(new Http2Handshake(stream, headers, socket));
      } else {
        serveRequest(stream, new Http2ServerRequest(stream, headers, {}, rawHeaders), routes, requestTimeout);
      }
    });
  });

  const http1 = server.listeners('secureConnection') as ((socket: TLSSocket) => void)[];
  server.removeAllListeners('secureConnection').on('secureConnection', (socket) => {
    if (socket.alpnProtocol === 'h2') http2.emit('connection', (arriving = socket));
    else for (const listener of http1) listener.call(server, socket);
  });
  const enter = (next: typeof stage) => (): void => {
    stage = next;
    for (const sweep of sweeps) sweep();
  };
  return { goAway: enter('leaving'), dropHttp: enter('dropping') };
}
