import type { IncomingMessage, Server as HttpServer } from 'node:http';
import type { Socket } from 'node:net';
import { SockvisorError } from '../base/errors.js';
import { Http1Handshake, type IncomingHandshake } from './incoming-handshake.js';
import { pathOf } from './request.js';

export interface Endpoint {
  /** The process's path. */
  readonly owner: string;
  /** The URL path that it takes, or none for all. */
  readonly path: string | undefined;
  consider(handshake: IncomingHandshake): void;
}

interface Routes {
  readonly endpoints: Map<string | undefined, Endpoint>;
  readonly listener: (request: IncomingMessage, socket: Socket, head: Buffer) => void;
}

const routesOf = new WeakMap<HttpServer, Routes>();

function createRoutes(server: HttpServer): Routes {
  const endpoints = new Map<string | undefined, Endpoint>();
  const listener: Routes['listener'] = (request, socket, head) => {
    const endpoint = endpoints.get(pathOf(request.url ?? '/')) ?? endpoints.get(undefined);
    if (endpoint) return endpoint.consider(new Http1Handshake(request, socket, head));
    // Another listener may want it. If there is none, nothing else would ever close the socket.
    if (server.listenerCount('upgrade') === 1) new Http1Handshake(request, socket, head).refuse({ status: 404 });
    else socket.on('error', () => socket.destroy());
  };
  server.on('upgrade', listener);
  return { endpoints, listener };
}

/** Gives the endpoint its share of an HTTP server's upgrades. Returns the function that takes it off again. */
export function mount(server: HttpServer, endpoint: Endpoint): () => void {
  const routes = routesOf.get(server) ?? createRoutes(server);
  routesOf.set(server, routes);
  const rival = routes.endpoints.get(endpoint.path);
  if (rival) {
    const message = `${endpoint.owner}: ${rival.owner} already takes ${endpoint.path ?? 'every path'} on that HTTP server. Set another path.`;
    throw new SockvisorError('START_FAILED', message);
  }
  routes.endpoints.set(endpoint.path, endpoint);
  return () => {
    routes.endpoints.delete(endpoint.path);
    if (routes.endpoints.size > 0) return;
    server.off('upgrade', routes.listener);
    routesOf.delete(server);
  };
}
