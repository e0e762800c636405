import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import type { Server as HttpServer } from 'node:http';
import { connect, Server as NetServer } from 'node:net';
import { Server as TlsServer, type SecureContextOptions, type TlsOptions } from 'node:tls';
import type { ServerAddress } from '../public/server.js';
import { backoffDelay } from '../base/backoff.js';
import { schedule } from '../base/clock.js';
import { describe, SockvisorError } from '../base/errors.js';
import { perSlot } from '../process/slot.js';
import { tlsProblem } from '../http/pem.js';
import { Arrivals, arrivalsAt } from './arrivals.js';
import { answerRequest } from './http-routes.js';
import { createHttpServer, type OwnHttpServer } from './http-server.js';
import { mount, route } from './router.js';
import type { Server } from './server.js';
import { withOwnedCallbacks } from './tls-callbacks.js';

/** What a server keeps through a restart. */
interface Kept {
  port?: number;
  tls?: TlsOptions;
}

const keptAt = perSlot<Kept>(() => ({}));

const RELISTEN = { minDelay: 50, maxDelay: 5000, factor: 2 };
const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
const HAS_REUSE_PORT = major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12);

const codeOf = (error: unknown): unknown => (error as NodeJS.ErrnoException | undefined)?.code;

/** Removes a Unix socket that a dead process left behind. One that answers is left alone. */
async function removeIfStale(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const probe = connect(path);
  const refused = await once(probe, 'connect').then(
    () => false,
    (error) => codeOf(error) === 'ECONNREFUSED',
  );
  probe.destroy();
  if (refused) await unlink(path);
}

/** A server's socket. If it fails, it listens again, and the connections notice nothing. */
export class Listener {
  restarts = 0;
  private own: OwnHttpServer | undefined;
  private unmount: (() => void) | undefined;
  private cancelRetry: (() => void) | undefined;
  private readonly responses = new Set<Promise<unknown>>();
  private readonly kept: Kept;
  private closed = false;
  private relistening = false;

  constructor(private readonly owner: Server) {
    this.kept = keptAt(owner.slot);
  }

  private get http(): HttpServer | undefined {
    return this.owner.spec.server ?? this.own?.server;
  }

  get address(): ServerAddress | undefined {
    const bound = this.closed ? undefined : this.http?.address();
    if (!bound) return undefined;
    const { path = '/' } = this.owner.spec;
    const scheme = this.http instanceof TlsServer ? 'wss' : 'ws';
    if (typeof bound === 'string')
      return { address: bound, port: 0, family: 'unix', url: `${scheme}://localhost${path}` };
    const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[bound.address] ?? bound.address;
    return { ...bound, url: `${scheme}://${host.includes(':') ? `[${host}]` : host}:${bound.port}${path}` };
  }

  async open(): Promise<void> {
    const { owner } = this;
    const { spec } = owner;
    if (!spec.server) {
      const tls = this.kept.tls ?? spec.tls;
      this.own = createHttpServer(spec, tls && withOwnedCallbacks(tls, owner.hookOwner), {
        request: (request, response) => {
          const done: Promise<unknown> = new Promise((resolve) => response.once('close', resolve)).then(() =>
            this.responses.delete(done),
          );
          this.responses.add(done);
          // Over HTTP/2, the server emits no event for it.
          if (request.httpVersionMajor === 2) arrivalsAt.get(this.http as HttpServer)?.heard(request.socket);
          void answerRequest(owner, request, response);
        },
        handshake: (handshake) => route(this.http as HttpServer, handshake),
        refused: (refusal) => owner.report({ type: 'refuse', ...refusal }),
      });
    }
    const http = this.http as HttpServer;
    this.unmount = mount(http, {
      owner: owner.path,
      path: spec.path,
      consider: (handshake) => owner.admission.consider(handshake),
      missed: (handshake, answer) => owner.admission.refuse(handshake, 'path', answer),
    });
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

  /** Applies to the handshakes that follow, and outlasts restarts. A bad certificate changes nothing. */
  setCertificate(certificate: SecureContextOptions): void {
    const { http, owner } = this;
    if (!(http instanceof TlsServer)) throw owner.unsupported('tls option');
    const { key, cert, pfx, passphrase, ...others } = this.kept.tls ?? owner.spec.tls ?? {};
    const tls = { ...others, ...certificate };
    const incomplete = tls.pfx || (tls.key && tls.cert) ? undefined : 'it needs both key and cert, or pfx.';
    const problem = tlsProblem(tls, 'server', '') ?? incomplete;
    if (problem) throw new SockvisorError('INVALID_ARGUMENT', `${owner.path} keeps its certificate: ${problem}`);
    http.setSecureContext(tls);
    this.kept.tls = tls;
  }

  /** Resolves once every peer that has connected has had its chance to ask. */
  async settle(timeout: number): Promise<void> {
    await arrivalsAt.get(this.http as HttpServer)?.settle(timeout);
    this.goAway();
  }

  /** Settles when the HTTP responses now in progress have ended. */
  responsesDone(): Promise<unknown> {
    return Promise.all(this.responses);
  }

  /** A stop has begun, and peers that share a connection should take their next stream to another node. */
  goAway(): void {
    this.own?.goAway?.();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.cancelRetry?.();
    this.unmount?.();
    this.own?.server.close();
    this.own?.dropHttp();
  }

  private async listen(http: HttpServer): Promise<void> {
    const { spec, runtime } = this.owner;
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
      await removeIfStale(socketPath);
      await bind({ path: socketPath });
    } else if (port === 0 && this.kept.port) {
      await bind({ host, port: this.kept.port }).catch(() => bind({ host, port }));
    } else {
      await bind({ host, port });
    }
    this.kept.port = this.address?.port;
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
    const why = advice[String(codeOf(cause))] ?? `it cannot listen on ${place}: ${describe(cause)}`;
    return new SockvisorError('START_FAILED', `${this.owner.path}: ${why}`, { cause });
  }
}
