// WebSocket over HTTP/2 (RFC 8441), on the port of a TLS server that goes on speaking HTTP/1.1.
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { createServer, Http2ServerRequest, Http2ServerResponse, type ServerHttp2Stream } from 'node:http2';
import type { Server as TlsServer, TLSSocket } from 'node:tls';
import { checkVersion } from '../wire/handshake.js';
import { normalizeHeaders, type HttpAnswer, type NormalHeaders } from '../wire/http-head.js';
import { endSession, HTTP2_OPTIONS, SESSION_WINDOW, withoutPseudoHeaders } from '../wire/link/http2.js';
import { dropSoon, type IncomingHandshake } from './incoming-handshake.js';

const MAX_STREAMS = 1000;
const HTTP1_ONLY = /^(connection|upgrade|keep-alive|proxy-connection|transfer-encoding|content-length)$/;

class Http2Handshake implements IncomingHandshake {
  readonly httpVersion = '2';
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly problem: HttpAnswer | undefined;
  head = Buffer.alloc(0);

  constructor(
    readonly socket: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    readonly remoteAddress: string | undefined,
  ) {
    this.url = String(headers[':path'] ?? '/');
    this.headers = { ...withoutPseudoHeaders(headers), host: String(headers[':authority'] ?? headers.host) };
    const websocket = String(headers[':protocol']).toLowerCase() === 'websocket';
    this.problem = websocket ? checkVersion(headers) : { status: 400, body: ':protocol must be websocket.' };
  }

  accept(headers: NormalHeaders): number {
    this.respond(200, headers);
    return 200;
  }

  refuse({ status, headers, body = '' }: HttpAnswer): void {
    const { socket } = this;
    try {
      // Here any 2xx would open the link.
      this.respond(status < 300 ? 403 : status, {
        'content-type': 'text/plain; charset=utf-8',
        ...normalizeHeaders(headers),
      });
      if (socket.writable) socket.end(body);
    } catch {
      return void socket.destroy();
    }
    dropSoon(socket);
  }

  private respond(status: number, headers: NormalHeaders): void {
    const allowed = Object.entries(headers).filter(([name]) => !HTTP1_ONLY.test(name));
    if (!this.socket.destroyed && !this.socket.closed)
      this.socket.respond({ ...Object.fromEntries(allowed), ':status': status });
  }
}

export interface Http2Routes {
  readonly request: RequestListener;
  handshake(handshake: IncomingHandshake): void;
}

/**
 * Takes the sockets that chose h2. One with no stream is dropped after `idleTimeout`.
 * Returns the function that ends each as soon as it carries no WebSocket.
 */
export function serveHttp2(server: TlsServer, routes: Http2Routes, idleTimeout: number): () => void {
  const sweeps = new Set<() => void>();
  const settings = { ...HTTP2_OPTIONS.settings, enableConnectProtocol: true, maxConcurrentStreams: MAX_STREAMS };
  const http2 = createServer({ ...HTTP2_OPTIONS, settings });
  let closed = false;
  let arriving: TLSSocket;

  http2.on('session', (session) => {
    const socket = arriving;
    const { remoteAddress } = socket;
    /** Whether each stream is a WebSocket. */
    const streams = new Map<ServerHttp2Stream, boolean>();
    const sweep = (): void => {
      if (closed && ![...streams.values()].includes(true)) endSession(session, socket);
      else if (streams.size === 0) idle.refresh();
    };
    const idle = setTimeout(() => streams.size === 0 && endSession(session, socket), idleTimeout).unref();
    sweeps.add(sweep);
    session.setLocalWindowSize(SESSION_WINDOW);
    session.on('close', () => (clearTimeout(idle), sweeps.delete(sweep)));
    session.on('stream', (stream, headers, _flags, rawHeaders?: string[]) => {
      const connect = headers[':method'] === 'CONNECT';
      streams.set(stream, connect);
      stream.on('error', () => {}).on('close', () => (streams.delete(stream), sweep()));
      if (connect) return routes.handshake(new Http2Handshake(stream, headers, remoteAddress));
      // A request that is never finished, or whose answer is never read, must not hold its stream for good.
      stream.setTimeout(Math.max(300_000, idleTimeout), () => stream.destroy());
      const request = new Http2ServerRequest(stream, headers, {}, rawHeaders ?? []);
      routes.request(
        request as unknown as IncomingMessage,
        new Http2ServerResponse(stream) as unknown as ServerResponse,
      );
    });
  });

  const http1 = server.listeners('secureConnection') as ((socket: TLSSocket) => void)[];
  server.removeAllListeners('secureConnection').on('secureConnection', (socket) => {
    if (socket.alpnProtocol === 'h2') http2.emit('connection', (arriving = socket));
    else for (const listener of http1) listener.call(server, socket);
  });
  return () => {
    closed = true;
    for (const sweep of sweeps) sweep();
  };
}
