// A name can pass to a process of another kind, so a ref cannot know its kind when it is made. It therefore has the
// methods of every kind, and each refuses a process that lacks what it needs.
import type { SecureContextOptions } from 'node:tls';
import { inspect } from 'node:util';
import type { AnyActor } from 'xstate';
import { currentContext } from '../base/contexts.js';
import { describe, SockvisorError } from '../base/errors.js';
import { abortSignal, callable, deadline, demand, shape } from '../base/options.js';
import { inContext, runAs } from '../base/owners.js';
import { nextTurn } from '../base/turns.js';
import type { Client } from '../client/client.js';
import type { Pool } from '../client/pool.js';
import { Connection } from '../connection/connection.js';
import { sendControl, sendParts, sendStreamOn } from '../connection/sending.js';
import { insideCallback } from '../process/caller.js';
import { NORMAL, notRunning, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Control, Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import type { Status } from '../process/status.js';
import { guardSubscribers } from '../process/subscribers.js';
import * as sys from '../process/sys.js';
import { observers } from '../process/watchers.js';
import type {
  Channel,
  MessageStream,
  RequestOptions,
  SendOptions,
  StreamOptions,
  Subscription,
} from '../public/conn.js';
import type { ChildInfo, Ref, RefOf, Routing, SwapOptions, SwapResult, WaitOptions } from '../public/refs.js';
import type { ServerAddress } from '../public/server.js';
import type { Server } from '../server/server.js';
import type { Supervisor } from '../supervision/supervisor.js';
import { swappableAt, type SwappableCode } from '../swap/swappable-code.js';
import { currentTerminal } from '../trace/terminal.js';
import { trace, type TraceOptions, type TraceSink } from '../trace/trace.js';
import { PING } from '../wire/frame.js';
import { infoOf } from './child-info.js';
import { Route } from './route.js';

/** A stop may take the whole of a default `shutdown`. */
const REMOTE_STOP_TIMEOUT_MS = 15_000;
const DEAD_MONITORS_PER_TURN = 16;
let deadMonitored = 0;

const checkWait = shape({ timeout: deadline });
const checkStartChild = shape({ signal: abortSignal });

/** The process, as a kind that has that member. Any other does not support the operation. */
function having<Kind extends Process>(process: Process, member: keyof Kind & string, operation: string = member): Kind {
  if (member in process) return process as Kind;
  throw process.unsupported(operation);
}

export class AnyRef implements Ref {
  readonly #route: Route;

  constructor(route: Route) {
    this.#route = route;
  }

  /** Set if the target is a ref, of whichever app. */
  static routeOf(target: unknown): Route | undefined {
    return typeof target === 'object' && target !== null && #route in target ? target.#route : undefined;
  }

  // Any process.

  get path(): string {
    return this.#route.path;
  }

  get actor(): AnyActor {
    const process = this.#route.latest();
    return guardSubscribers(process.lendActor(), process.runtime.observer);
  }

  cast(message: unknown): boolean {
    return this.#route.recipient()?.cast(message) ?? false;
  }

  async call(request: unknown, options?: WaitOptions): Promise<unknown> {
    return this.#route.callee().call(request, this.#timeout(options));
  }

  stop(): Promise<void> {
    return this.#remotely('stop', REMOTE_STOP_TIMEOUT_MS) ?? this.#end((process) => process.stop(NORMAL));
  }

  kill(): Promise<void> {
    return this.#remotely('kill', this.#timeout()) ?? this.#end((process) => process.kill());
  }

  async status(): Promise<Status> {
    // What was cast just before gets its turn first.
    await undefined;
    return this.#route.status();
  }

  async getState(options?: WaitOptions): Promise<unknown> {
    return sys.getState(this.#route.running(), this.#timeout(options));
  }

  async replaceState(replace: (state: unknown) => unknown, options?: WaitOptions): Promise<unknown> {
    demand(callable, replace, this.path, 'the argument of replaceState');
    return sys.replaceState(this.#route.running(), replace, this.#timeout(options));
  }

  async suspend(options?: WaitOptions): Promise<void> {
    const timeout = this.#timeout(options);
    return this.#remotely('suspend', timeout) ?? sys.suspend(this.#route.running(), timeout);
  }

  async resume(): Promise<void> {
    return this.#remotely('resume', this.#timeout()) ?? sys.resume(this.#route.running());
  }

  trace(sink?: TraceSink, options?: TraceOptions): () => void {
    const { slot } = this.#route.latest();
    const terminal = currentTerminal();
    return terminal && !insideCallback('any') ? terminal.trace(slot, sink, options) : trace(slot, sink, options);
  }

  monitor(listener: (reason: ExitReason) => void): () => void {
    demand(callable, listener, this.path, 'the argument of monitor');
    const process = this.#route.found();
    const observer = process?.runtime.observer;
    const dead = !process?.alive;
    const context = currentContext();
    let cancelled = false;
    // Later, so that it cannot get in the middle of the exit, nor take anything with it by throwing.
    const tell = (reason: ExitReason): void => {
      // A listener that monitors again at once would otherwise keep the loop, and the restart, from ever running.
      (dead && ++deadMonitored % DEAD_MONITORS_PER_TURN === 0 ? nextTurn() : Promise.resolve())
        .then(() => cancelled || inContext(context, () => runAs(observer, () => listener(reason))))
        .catch((error) => process?.report({ type: 'warning', detail: `A monitor threw: ${describe(error)}`, error }));
    };
    const cancel = process?.alive
      ? process.monitorAnywhere(tell)
      : tell(process?.ending?.reason ?? notRunning(this.path));
    return () => {
      cancelled = true;
      cancel?.();
    };
  }

  async swap(handler: object, options?: SwapOptions): Promise<SwapResult> {
    const [code, slot] = this.#code();
    return code.swap(slot, handler, options);
  }

  async rollback(options?: WaitOptions): Promise<SwapResult> {
    const [code, slot] = this.#code();
    return code.rollback(slot, this.#timeout(options));
  }

  toJSON(): string {
    return this.path;
  }

  [inspect.custom](): string {
    return `Ref(${this.path})`;
  }

  // Either end of a connection, or a pool.

  get id(): string {
    const process = this.#route.latest();
    return process instanceof Connection ? process.id : process.slot.id;
  }

  get user(): string | undefined {
    return this.#route.latest().user;
  }

  get connected(): boolean {
    return (this.#route.live() as Partial<Connection> | undefined)?.connected ?? false;
  }

  send(data: unknown, options?: SendOptions & Routing): boolean {
    return this.#route.recipient()?.send(data, options) ?? false;
  }

  sendParts(parts: readonly (string | Uint8Array)[], options?: SendOptions): boolean {
    const connection = this.#connection('sendParts');
    return connection !== undefined && sendParts(connection, parts, options?.binary, false);
  }

  sendStream(source: Parameters<Channel['sendStream']>[0], options?: SendOptions): Promise<boolean> {
    return sendStreamOn(() => this.#connection('sendStream'), source, options, { path: this.path, viaConn: false });
  }

  async drained(): Promise<boolean> {
    const process = this.#route.live();
    return process ? having<Connection | Pool>(process, 'drained').drained(false) : nextTurn(false);
  }

  ping(data?: string | Uint8Array): boolean {
    const connection = this.#connection('ping');
    return connection !== undefined && sendControl(connection, PING, data);
  }

  async request(data: unknown, { key, ...options }: RequestOptions & Routing = {}): Promise<unknown> {
    return this.#requester('request', key).requests.request(data, options, false);
  }

  stream(data: unknown, { key, ...options }: StreamOptions & Routing = {} as StreamOptions): MessageStream {
    let connection: Connection;
    try {
      connection = this.#requester('stream', key);
    } catch (error) {
      const fail = (): Promise<never> => Promise.reject(error);
      return { toArray: fail, [Symbol.asyncIterator]: () => ({ next: fail }) };
    }
    return connection.requests.stream(data, options, false);
  }

  close(code?: number, reason?: string): void {
    const process = this.#route.live();
    if (process) having<Connection>(process, 'close').close(code, reason);
  }

  // A client, or a pool.

  async opened(options?: WaitOptions): Promise<void> {
    return this.#dialler('opened').whenOpen(this.#timeout(options, Infinity));
  }

  reconnect(code?: number, reason?: string): void {
    this.#dialler('reconnect').reconnect(code, reason);
  }

  subscribe(key: string, subscription: Subscription): void {
    this.#dialler('subscribe').subscribe(key, subscription);
  }

  unsubscribe(key: string): void {
    this.#dialler('unsubscribe').unsubscribe(key);
  }

  async checkout<Result>(use: (member: Ref) => Result, options?: WaitOptions): Promise<Awaited<Result>> {
    demand(callable, use, this.path, 'the argument of checkout');
    const pool = having<Pool>(this.#route.running(), 'checkout');
    return pool.checkout((member) => use(refTo(member)), this.#timeout(options));
  }

  // A server.

  address(): ServerAddress {
    const { address } = having<Server>(this.#route.running(), 'address');
    if (address) return address;
    throw new SockvisorError('NOT_CONNECTED', `${this.path} is not listening. Wait until its HTTP server is.`);
  }

  /** A pool has them too. */
  connections(): Ref[] {
    const process = this.#route.latest();
    if (!process.standsForChildren) throw process.unsupported('connections');
    return [...process.children()].flatMap(({ live }) => (live ? refTo(live) : []));
  }

  setCertificate(certificate: SecureContextOptions): void {
    having<Server>(this.#route.running(), 'setCertificate', 'certificate').setCertificate(certificate);
  }

  // A supervisor.

  children(): ChildInfo[] {
    return Array.from(this.#supervisor(this.#route.latest()).children(), infoOf);
  }

  async startChild<Child extends Spec>(spec: Child, options: { signal?: AbortSignal } = {}): Promise<RefOf<Child>> {
    demand(checkStartChild, options, `${this.path}: startChild`);
    return refAt(await this.#supervisor().startChild(spec, options.signal)) as RefOf<Child>;
  }

  async terminateChild(id: string): Promise<void> {
    return this.#supervisor().terminateChild(id);
  }

  async restartChild(id: string): Promise<Ref> {
    return refAt(await this.#supervisor().restartChild(id));
  }

  async deleteChild(id: string): Promise<void> {
    return this.#supervisor().deleteChild(id);
  }

  #timeout(options: WaitOptions = {}, otherwise = 5000): number {
    demand(checkWait, options, this.path);
    return options.timeout ?? otherwise;
  }

  /** A child that is down takes the handler for its next start. A server's connection has none. */
  #code(): [SwappableCode, Slot] {
    const { slot, kind } = this.#route.latest();
    if (kind === 'connection' || this.#route.pinned) this.#route.running();
    return [swappableAt(slot), slot];
  }

  #remotely(action: Control, timeout: number): Promise<void> | undefined {
    return this.#route.live() && this.#route.elsewhere()?.control(action, timeout);
  }

  async #end(how: (process: Process) => void): Promise<void> {
    const process = this.#route.latest();
    const own = insideCallback(process, { below: true });
    // A trace sink or a subscriber runs in the middle of a step that must finish first.
    if (observers.depth > 0) await undefined;
    how(process);
    // It would wait for the very callback that waits for it.
    if (own) return;
    await process.gone();
    // A turn for its supervisor, so that the next line finds a quick restart done.
    await nextTurn();
  }

  /** The one to send on, if there is one. A pool picks one of its members. */
  #connection(operation: string, key?: Routing['key']): Connection | undefined {
    const process = this.#route.live();
    return !process || process instanceof Connection ? process : having<Pool>(process, 'pick', operation).pick(key);
  }

  #requester(operation: string, key: Routing['key']): Connection {
    const process = this.#route.running();
    const connection = this.#connection(operation, key);
    if (connection) return connection;
    throw (process as Pool).noMember();
  }

  #dialler(operation: string): Client | Pool {
    return having<Client | Pool>(this.#route.running(), 'whenOpen', operation);
  }

  #supervisor(process = this.#route.running()): Supervisor {
    return having<Supervisor>(process, 'startChild', 'children');
  }
}

const pinnedRefs = new WeakMap<Process, Ref>();

/** A ref to whichever process runs in the slot. */
export const refAt = (slot: Slot): Ref => new AnyRef(new Route(() => slot));

/** The same, but to this node's standby where another node runs the process. */
export const localRefAt = (slot: Slot): Ref => new AnyRef(new Route(() => slot, '', undefined, true));

/** A ref to this one process, like a pid: it does not follow a restart. */
export function refTo(process: Process): Ref {
  const ref = pinnedRefs.get(process) ?? new AnyRef(new Route(() => process.slot, '', process));
  pinnedRefs.set(process, ref);
  return ref;
}
