import type { Server as HttpServer } from 'node:http';
import { Server as TlsServer, type SecureContextOptions, type TlsOptions } from 'node:tls';
import type { Identity } from '../public/authentication.js';
import type { Upgrade } from '../public/conn.js';
import type { Handler } from '../public/handler.js';
import type { ServerAddress, ServerSpec } from '../public/server.js';
import { now, schedule, waitAtMost } from '../base/clock.js';
import { SockvisorError } from '../base/errors.js';
import { tlsProblem } from '../http/pem.js';
import type { Owner } from '../base/owners.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import { settingsOf, type Settings } from '../connection/settings.js';
import type { Code } from '../process/code.js';
import { SHUTDOWN } from '../process/exit.js';
import { Process } from '../process/process.js';
import { loggingOwner } from '../process/runtime.js';
import { perSlot, Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Transport } from '../wire/link/transport.js';
import { addressOf } from './address.js';
import { pathSegment, randomId } from './connection-id.js';
import type { Listener } from './listener.js';
import { ServerConnection } from './server-connection.js';

/** What a server keeps through a restart. */
const keptAt = perSlot<{ port?: number; tls?: TlsOptions }>(() => ({}));

/** A listener and its connections. They are never restarted, so no peer can spend a restart budget. */
export class Server extends Process {
  declare readonly runtime: ConnectionRuntime;
  override readonly standsForChildren = true;
  readonly spec: ServerSpec;
  readonly settings: Settings;
  readonly kept = keptAt(this.slot);
  /** Under `sockvisor/ws` there is none, since ws does the listening and the handshakes. */
  readonly listener: Listener | undefined;
  /** Owns the work of `authenticate` and `onRequest`. Its strays are logged, so that no peer can crash a server. */
  readonly hookOwner: Owner;
  private readonly code: Code;
  private readonly connections = new Set<ServerConnection>();
  /** A connection that was replaced has lost its place here, and may still be closing. */
  private readonly byId = new Map<string, Slot>();
  private readonly emptied: (() => void)[] = [];
  private cancelDrain: (() => void) | undefined;

  constructor(runtime: ConnectionRuntime, slot: Slot, parent: Process | undefined, Listening?: typeof Listener) {
    super(runtime, slot, parent);
    this.spec = slot.spec as ServerSpec;
    this.settings = settingsOf(this.spec, true);
    this.code = slot.code as Code;
    this.hookOwner = loggingOwner(runtime, slot.path);
    this.listener = Listening && new Listening(this);
  }

  get handler(): Handler {
    return this.code.current;
  }

  get http(): HttpServer | undefined {
    return this.spec.server ?? this.listener?.own?.server;
  }

  get address(): ServerAddress | undefined {
    return this.alive ? addressOf(this.http, this.spec.path) : undefined;
  }

  get size(): number {
    return this.connections.size;
  }

  protected override get shutdown(): number {
    return this.spec.shutdown ?? 10_000 + (this.spec.drain ?? 0);
  }

  override *children(): Iterable<Slot> {
    for (const { slot } of this.connections) yield slot;
  }

  override child(id: string): Slot | undefined {
    return this.byId.get(id);
  }

  /** The state is its connections'. */
  readState(): undefined {}

  /** Applies to the handshakes that follow, and outlasts restarts. A bad certificate changes nothing. */
  setCertificate(certificate: SecureContextOptions): void {
    const { http, kept } = this;
    if (!(http instanceof TlsServer)) throw this.unsupported('tls option');
    const { key, cert, pfx, passphrase, ...others } = kept.tls ?? this.spec.tls ?? {};
    const tls = { ...others, ...certificate };
    const incomplete = tls.pfx || (tls.key && tls.cert) ? undefined : 'it needs both key and cert, or pfx.';
    const problem = tlsProblem(tls, 'server', '') ?? incomplete;
    if (problem) throw new SockvisorError('INVALID_ARGUMENT', `${this.path} keeps its certificate: ${problem}`);
    http.setSecureContext(tls);
    kept.tls = tls;
  }

  adopt(transportFor: (connection: ServerConnection) => Transport, upgrade: Upgrade, identity?: Identity): void {
    const given = identity?.id === undefined ? undefined : String(identity.id);
    const id = given ?? randomId();
    const slot = new Slot(this.spec, this.slot, given === undefined ? id : pathSegment(id));
    slot.code = this.code;
    const connection = new ServerConnection(this, slot, id, upgrade, identity);
    this.connections.add(connection);
    this.byId.set(slot.id, slot);
    this.runtime.rooms.register(connection);
    connection.serve(transportFor(connection), identity?.expiresAt);
    if (this.mailbox.suspended && !connection.ending) connection.mailbox.suspend();
  }

  override childExited(child: Process): void {
    const connection = child as ServerConnection;
    this.connections.delete(connection);
    if (this.byId.get(child.slot.id) === child.slot) this.byId.delete(child.slot.id);
    this.runtime.rooms.unregister(connection);
    this.listener?.admission.leave(connection.upgrade.address);
    this.messagesIn += child.messagesIn;
    this.messagesOut += child.messagesOut;
    if (this.connections.size === 0) for (const resolve of this.emptied.splice(0)) resolve();
  }

  /** To every connection. */
  override cast(message: unknown): boolean {
    for (const connection of this.connections) connection.cast(message);
    return !this.ending;
  }

  override status(): Status {
    const status = super.status();
    for (const { messagesIn, messagesOut } of this.connections) {
      status.messages.in += messagesIn;
      status.messages.out += messagesOut;
    }
    return {
      ...status,
      version: this.code.version,
      versions: this.code.versions(),
      connections: this.connections.size,
      address: this.address?.url ?? null,
      listenerRestarts: this.listener?.restarts ?? 0,
    };
  }

  /** Resolves once it has no connection. */
  empty(): Promise<void> {
    return new Promise((resolve) => (this.connections.size === 0 ? resolve() : this.emptied.push(resolve)));
  }

  /** Closes every connection now, also in the middle of a drain. */
  hurry(): void {
    void this.stopConnections(0);
  }

  protected async setUp(): Promise<void> {
    // Fails the start, rather than the first scrape, if prom-client is missing.
    if (this.spec.metrics) await this.runtime.app.metrics();
    if (this.alive) await this.listener?.open();
  }

  protected override onStop(): void {
    this.listener?.goAway();
  }

  /** It listens to the end, so that its health check can say 503. */
  protected override async terminate(): Promise<void> {
    const departure = this.runtime.host?.departure;
    // An explicit `shutdown` wins over the window, and half of it is kept for closing.
    const window = Math.min(this.spec.drain ?? 0, this.spec.shutdown === undefined ? Infinity : this.shutdown / 2);
    const windowEnds = now() + window;
    await this.stopConnections(window);
    // A load balancer needs time to see the 503, however few connections there were.
    if (this.spec.ready && this.runtime.draining && !departure && this.alive && now() < windowEnds) {
      this.cancelDrain?.();
      await new Promise<void>((resolve) => (this.cancelDrain = schedule(windowEnds - now(), resolve)));
    }
    const left = Math.min(this.settings.closeTimeout, ((this.ending?.by ?? 0) - now()) * 0.8);
    if (this.listener) await waitAtMost(left, Promise.all(this.listener.responses));
  }

  protected override onShutdownTimeout(): void {
    for (const connection of this.connections) connection.kill();
    super.onShutdownTimeout();
  }

  protected onExit(): void {
    this.listener?.close();
    this.childrenGone = this.stopConnections(0);
  }

  /** Each gets a random moment in its own equal share of the window. */
  private stopConnections(window: number): Promise<void> {
    this.cancelDrain?.();
    const began = now();
    const turns = [...this.connections].map((connection, index, { length }) => ({
      connection,
      at: began + ((index + Math.random()) / length) * window,
    }));
    turns.reverse();
    const restarting = this.runtime.host?.departure === 'replaced' || this.ending?.restarting;
    const step = (): void => {
      for (let turn; (turn = turns.at(-1)); turns.pop()) {
        if (turn.at > now()) return void (this.cancelDrain = schedule(turn.at - now(), step));
        turn.connection.stop(SHUTDOWN, { restarting });
      }
    };
    step();
    return this.empty();
  }
}
