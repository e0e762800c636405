import { inspect } from 'node:util';
import type { App, Member, PresenceEntry, TreeNode, UserId } from '../public/app.js';
import type { DeclaredRef, Ref, RefOf } from '../public/refs.js';
import { labelOf, type Target } from '../public/target.js';
import { warnUnlessOptions } from '../handler/extra-argument.js';
import { insideCallback } from '../process/caller.js';
import { SHUTDOWN, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Spec } from '../process/spec.js';
import { observers } from '../process/watchers.js';
import type { Processes } from '../public/declared.js';
import { AnyRef, refTo } from '../refs/ref.js';
import { Route } from '../refs/route.js';
import { roomName } from '../rooms/rooms.js';
import { renderSeries } from './metrics.js';
import type { AppRuntime } from './runtime.js';

const runtimes = new WeakMap<App, AppRuntime>();

/** For the console and the tests' harness, which see more than a user does. */
export function runtimeOf(app: App): AppRuntime {
  return runtimes.get(app) as AppRuntime;
}

export class RunningApp implements App {
  readonly done: Promise<ExitReason>;
  readonly #runtime: AppRuntime;

  constructor(runtime: AppRuntime) {
    this.#runtime = runtime;
    this.done = runtime.done;
    runtimes.set(this, runtime);
  }

  async stop(): Promise<void> {
    // The stop waits for every callback, so a callback must not wait for the stop.
    const root = this.#runtime.root.process as Process;
    const inside = insideCallback(root, { below: true, pastAwait: true });
    if (observers.depth > 0) await undefined;
    if (!root.ending) this.#runtime.host?.stopAsked();
    root.stop(SHUTDOWN);
    if (!inside) await this.done;
  }

  whereis(nameOrPath: string): Ref | undefined {
    const process = this.#runtime.find(nameOrPath);
    return process && refTo(process);
  }

  ref<Of extends Spec>(spec: Of): RefOf<Of>;
  ref<Name extends keyof Processes>(nameOrPath: Name): DeclaredRef<Processes[Name]>;
  ref(nameOrPath: string): Ref;
  ref(target: Target): unknown {
    return new AnyRef(new Route(() => this.#runtime.tree.slotOf(target), labelOf(target)));
  }

  tree(): TreeNode {
    return this.#runtime.tree.describe();
  }

  publish(room: string, data: unknown, options?: { except?: string }): number {
    if (options !== undefined) warnUnlessOptions(this.#runtime.root.process as Process, 'publish', options);
    return this.#runtime.rooms.publish(room, data, options?.except?.toString());
  }

  append(room: string, data: unknown): Promise<string> {
    return this.#runtime.rooms.append(room, data);
  }

  sendToUser(user: UserId, data: unknown): number {
    return this.#runtime.rooms.sendToUser(user, data);
  }

  sendToConnection(id: string, data: unknown): boolean {
    return this.#runtime.rooms.sendToConnection(id, data);
  }

  closeUser(user: UserId, code?: number, reason?: string): number {
    return this.#runtime.rooms.closeUser(user, code, reason);
  }

  closeConnection(id: string, code?: number, reason?: string): boolean {
    return this.#runtime.rooms.closeConnection(id, code, reason);
  }

  members(room: string): Member[] {
    return this.#runtime.rooms.members(room);
  }

  async presence<Meta>(room: string): Promise<PresenceEntry<Meta>[]> {
    return (await this.#runtime.rooms.presence.list(roomName(room))) as PresenceEntry<Meta>[];
  }

  rooms(): Map<string, number> {
    return this.#runtime.rooms.sizes();
  }

  async metrics(): Promise<string> {
    const { host } = this.#runtime;
    return renderSeries(host ? await host.series() : this.#runtime.series());
  }

  [inspect.custom](): string {
    return `App(${this.#runtime.root.path})`;
  }
}
