import { createServer, type RequestListener, type Server as HttpServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import type { ServerSpec } from './spec.js';

/** One of Node's servers, and the way to be rid of all that it still holds. */
export interface OwnHttpServer {
  readonly server: HttpServer;
  /** Ends every socket that is not a WebSocket. */
  dropHttp(): void;
}

export function createHttpServer(
  spec: ServerSpec,
  tls: TlsOptions | undefined,
  onRequest: RequestListener,
): OwnHttpServer {
  const { handshakeTimeout = 10_000 } = spec;
  const requestTimeout = spec.http?.requestTimeout ?? Math.max(300_000, handshakeTimeout);
  const options = {
    requestTimeout,
    headersTimeout: Math.ceil(Math.min(handshakeTimeout, requestTimeout || Infinity)),
    connectionsCheckingInterval: Math.ceil(Math.min(1000, handshakeTimeout / 4)),
    ...spec.http,
  };
  if (!tls) {
    const server = createServer(options, onRequest);
    return { server, dropHttp: () => server.closeAllConnections() };
  }

  const server = createSecureServer({ handshakeTimeout, ...options, ...tls }, onRequest);
  // Node does not list the sockets that are still in their TLS handshake.
  const greeting = new Map<string, Socket>();
  const keyOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort}`;
  server.on('connection', (socket: Socket) => {
    if (socket.remotePort === undefined) return;
    const key = keyOf(socket);
    greeting.set(key, socket);
    socket.once('close', () => greeting.get(key) === socket && greeting.delete(key));
  });
  server.on('secureConnection', (socket) => greeting.delete(keyOf(socket)));
  return {
    server,
    dropHttp() {
      server.closeAllConnections();
      for (const socket of greeting.values()) socket.destroy();
    },
  };
}
