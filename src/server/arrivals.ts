import type { Server as HttpServer, IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { now, waitAtMost } from '../base/clock.js';
import { tcpOf } from '../base/node-internals.js';
import { deferred, type Deferred } from '../base/thenable.js';

/** The sockets of a server that have yet to say what they want, or to get an HTTP answer. A reload waits for them. */
export class Arrivals {
  private readonly since = new Map<Duplex, { at: number; response?: ServerResponse }>();
  private readonly forget: (this: Duplex) => void;
  /** Set once no more are to come. */
  private settling: Deferred | undefined;

  constructor(private readonly http: HttpServer) {
    const heard = (socket: Duplex): void => this.heard(socket);
    this.forget = function () {
      heard(this);
    };
    http.prependListener('connection', this.accepted).prependListener('request', this.requested);
  }

  /** Takes a TLS socket too. */
  heard(transport: Duplex): void {
    const socket = tcpOf(transport);
    if (!this.since.delete(socket)) return;
    socket.off('close', this.forget);
    if (this.since.size === 0) this.settling?.resolve();
  }

  /** Resolves once each is dealt with, or has had `timeout` for that. From now on, no HTTP connection is kept alive. */
  async settle(timeout: number): Promise<void> {
    const latest = [...this.since.values()].at(-1)?.at ?? -Infinity;
    for (const { response } of this.since.values()) if (response) response.shouldKeepAlive = false;
    await waitAtMost(latest + timeout - now(), (this.settling ??= deferred()).promise);
    this.http.closeIdleConnections?.();
  }

  private readonly accepted = (socket: Duplex): void => {
    this.since.set(socket.on('close', this.forget), { at: now() });
  };

  private readonly requested = (request: IncomingMessage, response: ServerResponse): void => {
    if (this.settling) response.shouldKeepAlive = false;
    const socket = tcpOf(request.socket);
    if (!this.since.delete(socket)) socket.on('close', this.forget);
    this.since.set(socket, { at: now(), response });
    response.once('close', () => {
      if (this.since.get(socket)?.response !== response) return;
      // Its headers may have promised to keep the connection.
      if (this.settling) request.socket.end();
      this.heard(socket);
    });
  };
}

/** Only under `--nodes`. Several of our servers may share an HTTP server. */
export const arrivalsAt = new WeakMap<HttpServer, Arrivals>();
