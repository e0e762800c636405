import type { IncomingMessage, Server as HttpServer } from 'node:http';
import type { Socket } from 'node:net';
import { SockvisorError } from '../base/errors.js';
import { quoted } from '../http/head.js';
import { NO_PARAMS, originForm, pathOf, PathPattern } from '../http/request-path.js';
import { arrivalsAt } from './arrivals.js';
import { Http1Handshake, type IncomingHandshake } from './incoming-handshake.js';
import type { Listener } from './listener.js';
import { leaveOrdinaryRequests, readAgain, wantsWebSocket } from './ordinary-requests.js';

/** The endpoints on one HTTP server. */
class Router {
  /** The most exact first. */
  routes: { endpoint: Listener; pattern: PathPattern | undefined }[] = [];
  readonly close: () => void;

  constructor(private readonly server: HttpServer) {
    const listener = (request: IncomingMessage, socket: Socket, head: Buffer): void => {
      const handshake = (): IncomingHandshake => new Http1Handshake(request, socket, head);
      if (this.isOrdinary(request) && readAgain(server, request, socket, head)) return;
      arrivalsAt.get(server)?.heard(socket);
      if (wantsWebSocket(request) && this.route(originForm(request.url), handshake)) return;
      // Another listener may want it. If there is none, nothing else would ever close the socket.
      if (this.alone) this.miss(handshake());
      else socket.on('error', () => socket.destroy());
    };
    // A socket keeps this after a restart has brought another router.
    const restore = leaveOrdinaryRequests(server, (request) => routers.get(server)?.isOrdinary(request) ?? false);
    server.on('upgrade', listener);
    this.close = () => (server.off('upgrade', listener), restore());
  }

  private get alone(): boolean {
    return this.server.listenerCount('upgrade') === 1;
  }

  /** Whether the request would go to the 'request' listeners but for us, and is not meant for us. */
  private isOrdinary(request: IncomingMessage): boolean {
    if (!this.alone || request.method === 'CONNECT') return false;
    if (!wantsWebSocket(request)) return true;
    const plainly = request.httpVersion === '1.1' && !request.headers.upgrade?.includes(',');
    const path = plainly ? undefined : pathOf(originForm(request.url));
    return path !== undefined && !this.routes.some(({ pattern }) => !pattern || pattern.match(path));
  }

  /** Says whether an endpoint took it. */
  route(url: string, make: () => IncomingHandshake): boolean {
    for (const { endpoint, pattern } of this.routes) {
      const params = pattern ? pattern.match(pathOf(url)) : NO_PARAMS;
      if (params) return (endpoint.admission.consider(Object.assign(make(), { params })), true);
    }
    return false;
  }

  miss(handshake: IncomingHandshake): void {
    const answer = { status: 404, body: `No WebSocket is served at ${quoted(pathOf(handshake.url))}.` };
    const endpoint = this.routes[0]?.endpoint;
    if (endpoint) endpoint.admission.refuse(handshake, 'path', answer);
    else handshake.refuse(answer);
  }
}

const routers = new WeakMap<HttpServer, Router>();

/** Gives the endpoint its share of an HTTP server's upgrades. Returns the function that takes it off again. */
export function mount(server: HttpServer, endpoint: Listener): () => void {
  const router = routers.get(server) ?? new Router(server);
  routers.set(server, router);
  const { path, spec } = endpoint.owner;
  const pattern = spec.path === undefined ? undefined : new PathPattern(spec.path);
  const rival = router.routes.find((route) => route.pattern?.shape === pattern?.shape)?.endpoint.owner;
  if (rival) {
    const message = `${path}: ${rival.path} already takes ${rival.spec.path ?? 'every path'} on that HTTP server. Set another path.`;
    throw new SockvisorError('START_FAILED', message);
  }
  const rankOf = (route: Router['routes'][number]): string => route.pattern?.rank ?? 'z';
  router.routes = [...router.routes, { endpoint, pattern }].sort((a, b) => rankOf(a).localeCompare(rankOf(b), 'en'));
  return () => {
    router.routes = router.routes.filter((route) => route.endpoint !== endpoint);
    if (router.routes.length > 0) return;
    router.close();
    routers.delete(server);
  };
}

/** For a handshake that came by HTTP/2, and so by no 'upgrade' event. */
export function route(server: HttpServer, handshake: IncomingHandshake): void {
  arrivalsAt.get(server)?.heard(handshake.transport);
  const router = routers.get(server);
  if (!router) handshake.refuse({ status: 503, body: 'Shutting down.' });
  else if (!router.route(handshake.url, () => handshake)) router.miss(handshake);
}
