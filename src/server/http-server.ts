import {
  createServer,
  maxHeaderSize,
  type RequestListener,
  type Server as HttpServer,
  type ServerResponse,
} from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TlsOptions, TLSSocket } from 'node:tls';
import type { ServerSpec } from '../public/server.js';
import { describe } from '../base/errors.js';
import { responseHead } from '../http/head.js';
import { serveHttp2, type Http2Routes } from './http2.js';

/** One of Node's servers, and the way to be rid of all that it still holds. */
export interface OwnHttpServer {
  readonly server: HttpServer;
  /** Ends every socket that is not a WebSocket, and each HTTP/2 connection as soon as it carries none. */
  dropHttp(): void;
  /** Tells each HTTP/2 peer to take new streams elsewhere. Those that it has go on (RFC 9113 §6.8). */
  goAway?(): void;
}

const CLIENT_ERRORS: Record<string, [status: number, cause: string, advice: string] | undefined> = {
  HPE_HEADER_OVERFLOW: [431, 'protocol', ' To take larger headers, raise http.maxHeaderSize.'],
  HPE_CHUNK_EXTENSIONS_OVERFLOW: [413, 'protocol', ''],
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'timeout', ''],
  ERR_TLS_HANDSHAKE_TIMEOUT: [0, 'timeout', ''],
};

const latestResponses = new WeakMap<object, ServerResponse>();

/** Answers what never became a request as Node does by itself, and says what was wrong. */
function onClientError(routes: Http2Routes, error: NodeJS.ErrnoException & { reason?: string }, socket: Socket): void {
  const { code = '' } = error;
  const { remoteAddress: address = '', authorizationError } = socket as TLSSocket;
  const tls = /^ERR_(SSL|TLS)_/.test(code) || (code === 'ECONNRESET' && Boolean(authorizationError));
  const known =
    CLIENT_ERRORS[code] ?? (tls ? [0, 'tls', ''] : code.startsWith('HPE_') ? [400, 'protocol', ''] : undefined);
  const [status = 0, cause = '', advice = ''] = known ?? [];
  const response = latestResponses.get(socket);
  // One that has no socket yet is pipelined behind another.
  const answering = response?.writableFinished === false && (response.headersSent || !response.socket);
  if (status && socket.writable && !answering) socket.write(responseHead(status, { Connection: 'close' }));
  socket.destroy();
  const why =
    code === 'ECONNRESET'
      ? `its certificate is not trusted (${String(authorizationError)})`
      : (error.reason ?? describe(error));
  // A socket that has sent nothing is a browser's spare, not a device in trouble.
  if (known)
    routes.refused({
      status,
      cause: status === 408 && socket.bytesRead > 0 ? 'protocol' : cause,
      detail: `${why}.${advice}`,
      address,
    });
}

export function createHttpServer(spec: ServerSpec, tls: TlsOptions | undefined, routes: Http2Routes): OwnHttpServer {
  const { handshakeTimeout = 10_000 } = spec;
  const requestTimeout = spec.http?.requestTimeout ?? Math.max(300_000, handshakeTimeout);
  const options = {
    requestTimeout,
    headersTimeout: Math.ceil(Math.min(handshakeTimeout, requestTimeout || Infinity)),
    connectionsCheckingInterval: Math.ceil(Math.min(1000, handshakeTimeout / 4)),
    ...spec.http,
  };
  const request: RequestListener = (incoming, response) => {
    latestResponses.set(incoming.socket, response);
    routes.request(incoming, response);
  };
  const failed = (error: Error, socket: Duplex): void => onClientError(routes, error, socket as Socket);
  if (!tls) {
    const server = createServer(options, request).on('clientError', failed);
    return { server, dropHttp: () => server.closeAllConnections() };
  }

  const alpn = spec.http2 && { ALPNProtocols: ['h2', 'http/1.1'] };
  const server = createSecureServer({ handshakeTimeout, ...options, ...tls, ...alpn }, request);
  server.on('clientError', failed);
  const limits = {
    idleTimeout: handshakeTimeout,
    requestTimeout,
    maxHeaderSize: spec.http?.maxHeaderSize ?? maxHeaderSize,
  };
  const http2 = spec.http2 ? serveHttp2(server, routes, limits) : undefined;
  // Node does not list the sockets that are still in their TLS handshake.
  const handshaking = new Map<string, Socket>();
  const keyOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort}`;
  server.on('connection', (socket: Socket) => {
    if (socket.remotePort === undefined) return;
    const key = keyOf(socket);
    handshaking.set(key, socket);
    socket.once('close', () => handshaking.get(key) === socket && handshaking.delete(key));
  });
  server.on('secureConnection', (socket) => handshaking.delete(keyOf(socket)));
  return {
    server,
    goAway: http2?.goAway,
    dropHttp() {
      server.closeAllConnections();
      http2?.dropHttp();
      for (const socket of handshaking.values()) socket.destroy();
    },
  };
}
