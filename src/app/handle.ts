import type { SecureContextOptions } from 'node:tls';
import { Client } from '../client/client.js';
import { Pool } from '../client/pool.js';
import type { Channel, SendOptions, Subscription } from '../connection/conn.js';
import { Connection } from '../connection/connection.js';
import type { MessageStream, RequestOptions, StreamOptions } from '../connection/requests.js';
import { SockvisorError } from '../process/errors.js';
import { abortSignal, callable, demand, shape } from '../process/options.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import type { ServerAddress } from '../server/listener.js';
import { Server } from '../server/server.js';
import { Supervisor } from '../supervision/supervisor.js';
import { PING } from '../wire/frame.js';
import { ProcessHandle } from './process-handle.js';
import type { Ref, RefOf, Routing, WaitOptions } from './refs.js';
import { infoOf, type ChildInfo } from './tree.js';

const pinnedRefs = new WeakMap<Process, Handle>();
const checkStartChild = shape({ signal: abortSignal });

/** A ref to this one process, like a pid: it does not follow a restart. */
export function refTo(process: Process): Handle {
  const ref = pinnedRefs.get(process) ?? new Handle({ label: '', slot: process.slot, pinned: process });
  pinnedRefs.set(process, ref);
  return ref;
}

function following(slot: Slot): Handle {
  return new Handle({ label: '', slot });
}

function narrow<Kind extends Process>(
  process: Process,
  Class: abstract new (...args: never[]) => Kind,
  operation: string,
): Kind {
  if (process instanceof Class) return process;
  throw process.unsupported(operation);
}

/** A ref that can do what any kind of process can. The types in refs.ts offer only what fits. */
export class Handle extends ProcessHandle implements Ref {
  get id(): string {
    const process = this.latest();
    return process instanceof Connection ? process.id : process.slot.id;
  }

  get user(): string | undefined {
    return this.latest().user;
  }

  get connected(): boolean {
    const process = this.live();
    return process instanceof Pool ? process.connected : process instanceof Connection && process.connected;
  }

  send(data: unknown, options?: SendOptions & Routing): boolean {
    return (
      this.elsewhere()?.send(data, options) ??
      this.#outlet('send', options)?.send(data, options?.binary, false) ??
      false
    );
  }

  sendParts(parts: readonly (string | Uint8Array)[], options?: SendOptions): boolean {
    return this.#outlet('sendParts')?.sendParts(parts, options?.binary, false) ?? false;
  }

  async sendStream(source: Parameters<Channel['sendStream']>[0], options?: SendOptions): Promise<boolean> {
    return this.#outlet('sendStream')?.sendStream(source, options?.binary) ?? false;
  }

  ping(data?: string | Uint8Array): boolean {
    return this.#outlet('ping')?.control(PING, data) ?? false;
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
    const process = this.live();
    if (process) narrow(process, Connection, 'close').close(code, reason);
  }

  async opened(options?: WaitOptions): Promise<void> {
    return this.#dialler('opened').whenOpen(this.timeout(options, Infinity));
  }

  reconnect(): void {
    this.#dialler('reconnect').reconnect();
  }

  subscribe(key: string, subscription: Subscription): void {
    this.#dialler('subscribe').subscribe(key, subscription);
  }

  unsubscribe(key: string): void {
    this.#dialler('unsubscribe').unsubscribe(key);
  }

  async checkout<Result>(use: (member: Ref) => Result, options?: WaitOptions): Promise<Awaited<Result>> {
    demand(callable, use, this.path, 'the argument of checkout');
    return narrow(this.running(), Pool, 'checkout').checkout((member) => use(refTo(member)), this.timeout(options));
  }

  address(): ServerAddress {
    const { address } = narrow(this.running(), Server, 'address').listener;
    if (address) return address;
    throw new SockvisorError('NOT_CONNECTED', `${this.path} is not listening. Wait until its HTTP server is.`);
  }

  connections(): Ref[] {
    const process = this.latest();
    if (!(process instanceof Pool)) narrow(process, Server, 'connections');
    return [...process.children()].flatMap(({ live }) => (live ? refTo(live) : []));
  }

  setCertificate(certificate: SecureContextOptions): void {
    narrow(this.running(), Server, 'certificate').listener.setCertificate(certificate);
  }

  children(): ChildInfo[] {
    return Array.from(narrow(this.latest(), Supervisor, 'children').children(), infoOf);
  }

  async startChild<Child extends Spec>(spec: Child, options: { signal?: AbortSignal } = {}): Promise<RefOf<Child>> {
    demand(checkStartChild, options, `${this.path}: startChild`);
    return following(await this.#supervisor().startChild(spec, options.signal)) as Ref as RefOf<Child>;
  }

  async terminateChild(id: string): Promise<void> {
    return this.#supervisor().terminateChild(id);
  }

  async restartChild(id: string): Promise<Ref> {
    return following(await this.#supervisor().restartChild(id));
  }

  async deleteChild(id: string): Promise<void> {
    return this.#supervisor().deleteChild(id);
  }

  #supervisor(): Supervisor {
    return narrow(this.running(), Supervisor, 'children');
  }

  #dialler(operation: string): Client | Pool {
    const process = this.running();
    return process instanceof Pool ? process : narrow(process, Client, operation);
  }

  /** The connection to send on, if there is one. */
  #outlet(operation: string, routing?: Routing): Connection | undefined {
    const process = this.live();
    return process instanceof Pool ? process.pick(routing?.key) : process && narrow(process, Connection, operation);
  }

  #requester(operation: string, key: Routing['key']): Connection {
    const process = this.running();
    const connection = this.#outlet(operation, { key });
    if (connection) return connection;
    throw (process as Pool).noMember();
  }
}
