import { createServer, type Server as HttpServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import type { ServerSpec } from '../api/server.js';
import { serveHttp2, type Http2Routes } from './http2.js';

/** One of Node's servers, and the way to be rid of all that it still holds. */
export interface OwnHttpServer {
  readonly server: HttpServer;
  /** Ends every socket that is not a WebSocket. */
  dropHttp(): void;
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
  if (!tls) {
    const server = createServer(options, routes.request);
    return { server, dropHttp: () => server.closeAllConnections() };
  }

  const alpn = spec.http2 && { ALPNProtocols: ['h2', 'http/1.1'] };
  const server = createSecureServer({ handshakeTimeout, ...options, ...tls, ...alpn }, routes.request);
  const dropHttp2 = spec.http2 ? serveHttp2(server, routes, handshakeTimeout) : undefined;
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
    dropHttp() {
      server.closeAllConnections();
      dropHttp2?.();
      for (const socket of handshaking.values()) socket.destroy();
    },
  };
}
