import { once } from 'node:events';
import type { Server as HttpServer } from 'node:http';
import { Server as NetServer } from 'node:net';
import { backoffDelay } from '../base/backoff.js';
import { schedule, waitAtMost } from '../base/clock.js';
import { removeIfDead } from '../base/dead-socket.js';
import { describe, SockvisorError } from '../base/errors.js';
import { Admission } from './admission.js';
import { Arrivals, arrivalsAt } from './arrivals.js';
import { answerRequest } from './http-routes.js';
import { createHttpServer, type OwnHttpServer } from './http-server.js';
import { mount, route } from './router.js';
import type { Server } from './server.js';
import { withOwnedCallbacks } from './tls-callbacks.js';

const RELISTEN = { minDelay: 50, maxDelay: 5000, factor: 2 };
const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
const HAS_REUSE_PORT = major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12);

/** A server's socket. If it fails, it listens again, and the connections notice nothing. */
export class Listener {
  readonly admission: Admission;
  restarts = 0;
  own: OwnHttpServer | undefined;
  private unmount: (() => void) | undefined;
  private cancelRetry: (() => void) | undefined;
  /** The HTTP responses in progress. Each settles at its end. */
  readonly responses = new Set<Promise<unknown>>();
  private closed = false;
  private relistening = false;

  constructor(readonly owner: Server) {
    this.admission = new Admission(owner);
  }

  async open(): Promise<void> {
    const { owner } = this;
    const { spec } = owner;
    if (!spec.server) {
      const tls = owner.kept.tls ?? spec.tls;
      this.own = createHttpServer(spec, tls && withOwnedCallbacks(tls, owner.hookOwner), {
        request: (request, response) => {
          const done: Promise<unknown> = new Promise((resolve) => response.once('close', resolve)).then(() =>
            this.responses.delete(done),
          );
          this.responses.add(done);
          // Over HTTP/2, the server emits no event for it.
          if (request.httpVersionMajor === 2) arrivalsAt.get(this.owner.http as HttpServer)?.heard(request.socket);
          void answerRequest(owner, request, response);
        },
        handshake: (handshake) => route(this.owner.http as HttpServer, handshake),
        refused: (refusal) => owner.report({ type: 'refuse', ...refusal }),
      });
    }
    const http = this.owner.http as HttpServer;
    this.unmount = mount(http, this);
    if (owner.runtime.host && !arrivalsAt.has(http)) arrivalsAt.set(http, new Arrivals(http));
    if (spec.server) return;
    if (spec.reusePort && !HAS_REUSE_PORT) {
      owner.report({ type: 'warning', detail: 'reusePort has no effect before Node 22.12. Use --nodes instead.' });
    }
    await this.listen(http).catch((error) => {
      throw this.explain(error);
    });
    http.on('error', (error) => this.failed(http, describe(error)));
  }

  /** Once no new socket comes: resolves when a stop would refuse no handshake. */
  async settle(): Promise<void> {
    const { handshakeTimeout = 10_000 } = this.owner.spec;
    await arrivalsAt.get(this.owner.http as HttpServer)?.settle(handshakeTimeout);
    this.own?.goAway?.();
    await waitAtMost(handshakeTimeout, this.admission.settle());
  }

  /** A stop has begun, and peers that share a connection should take their next stream to another node. */
  goAway(): void {
    this.admission.close();
    this.own?.goAway?.();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.admission.close();
    this.cancelRetry?.();
    this.unmount?.();
    this.own?.server.close();
    this.own?.dropHttp();
  }

  private async listen(http: HttpServer): Promise<void> {
    const { spec, runtime, kept } = this.owner;
    const {
      port,
      host = '127.0.0.1',
      socketPath,
      listen,
      reusePort,
    } = runtime.freePorts ? { ...spec, port: 0, host: undefined } : spec;
    runtime.host?.introduce(http, { path: this.owner.path, reusePort });
    const bind = async (place: object): Promise<void> => {
      if (this.closed) return;
      await once(http.listen({ ...listen, ...(reusePort && !runtime.host && { reusePort }), ...place }), 'listening');
      if (this.closed) http.close();
    };
    if (socketPath !== undefined) {
      await removeIfDead(socketPath);
      await bind({ path: socketPath });
    } else if (port === 0 && kept.port) {
      await bind({ host, port: kept.port }).catch(() => bind({ host, port }));
    } else {
      await bind({ host, port });
    }
    kept.port = this.owner.address?.port;
    // Node emits 'close' only after the last connection, far too late to notice a listener that was closed.
    const watch = setInterval(() => http.listening || this.failed(http, 'it was closed'), 1000).unref();
    this.cancelRetry = () => clearInterval(watch);
  }

  private failed(http: HttpServer, why: string, attempt = 1): void {
    if (this.closed || (this.relistening && attempt === 1)) return;
    this.relistening = true;
    this.cancelRetry?.();
    if (attempt === 1) this.owner.report({ type: 'warning', detail: `The listener failed (${why}). Listening again.` });
    // Not `http.close`, which would also end idle keep-alive connections and stop the header timeouts.
    if (http.listening) NetServer.prototype.close.call(http);
    this.cancelRetry = schedule(backoffDelay(RELISTEN, attempt), () => {
      this.listen(http).then(
        () => {
          this.relistening = false;
          this.restarts++;
        },
        () => this.failed(http, why, attempt + 1),
      );
    });
  }

  private explain(cause: unknown): SockvisorError {
    const { port, host, socketPath } = this.owner.spec;
    const place = socketPath === undefined ? `port ${port}` : socketPath;
    const advice: Record<string, string> = {
      EADDRINUSE: `${place} is in use. Stop the other program, or set another ${socketPath ? 'socketPath' : 'port'}.`,
      EACCES: `this user may not listen on ${place}. Choose another, or grant the permission.`,
      EADDRNOTAVAIL: `${host} is not an address of this machine. Set another host.`,
      ENOTFOUND: `the host ${host} is unknown. Set another host.`,
    };
    const why =
      advice[String((cause as NodeJS.ErrnoException | undefined)?.code)] ??
      `it cannot listen on ${place}: ${describe(cause)}`;
    return new SockvisorError('START_FAILED', `${this.owner.path}: ${why}`, { cause });
  }
}
