import { inspect } from 'node:util';
import { insideCallback, running } from '../process/caller.js';
import { SHUTDOWN, type ExitReason } from '../process/exit.js';
import type { Spec } from '../process/spec.js';
import { labelOf, type Target } from '../process/target.js';
import type { Member, UserId } from '../rooms/rooms.js';
import { Handle, refTo } from './handle.js';
import type { Ref, RefOf } from './refs.js';
import type { AppRuntime } from './runtime.js';
import { treeOf, type TreeNode } from './tree.js';

/** A running tree. */
export interface App {
  /** Resolves with the root's exit reason, once nothing of the app is left. It never rejects. */
  readonly done: Promise<ExitReason>;
  /** Stops everything, last started first. Safe to call twice. In a callback, it resolves without waiting. */
  stop(): Promise<void>;
  /** A ref to the process that has this name or path now, or `undefined`. It does not follow a restart. */
  whereis(nameOrPath: string): Ref | undefined;
  /** A ref that follows restarts. Given the spec, it has the handler's types. */
  ref<Of extends Spec>(spec: Of): RefOf<Of>;
  ref(nameOrPath: string): Ref;
  /** The whole tree, as plain data. */
  tree(): TreeNode;
  /** Sends to every member of a room, and returns how many on this node took it. `except` is a connection's id. */
  publish(room: string, data: unknown, options?: { except?: string }): number;
  /** Sends to all of a user's connections, and returns how many on this node took it. */
  sendToUser(user: UserId, data: unknown): number;
  /** Sends to one connection, and says whether it is on this node and took it. */
  sendToConnection(id: string, data: unknown): boolean;
  /** Closes all of a user's connections, and returns how many were on this node. */
  closeUser(user: UserId, code?: number, reason?: string): number;
  /** Closes one connection, and says whether it was on this node. */
  closeConnection(id: string, code?: number, reason?: string): boolean;
  /** A room's members on this node. */
  members(room: string): Member[];
  /** The rooms on this node, with how many members each has. */
  rooms(): Map<string, number>;
  /** The app's metrics in Prometheus's text format. Needs prom-client. */
  metrics(): Promise<string>;
}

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
    const impatient = running.process ? running.process.runtime === this.#runtime : insideCallback();
    if (running.observers > 0) await undefined;
    this.#runtime.root.process?.stop(SHUTDOWN);
    if (!impatient) await this.done;
  }

  whereis(nameOrPath: string): Ref | undefined {
    const process = this.#runtime.find(nameOrPath);
    return process && refTo(process);
  }

  ref<Of extends Spec>(spec: Of): RefOf<Of>;
  ref(nameOrPath: string): Ref;
  ref(target: Target): unknown {
    const runtime = this.#runtime;
    return new Handle({
      label: labelOf(target),
      get slot() {
        return runtime.slotOf(target);
      },
    });
  }

  tree(): TreeNode {
    return treeOf(this.#runtime.root);
  }

  publish(room: string, data: unknown, options?: { except?: string }): number {
    return this.#runtime.rooms.publish(room, data, options?.except?.toString());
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

  rooms(): Map<string, number> {
    return this.#runtime.rooms.sizes();
  }

  metrics(): Promise<string> {
    return this.#runtime.metrics.render(this.#runtime.root);
  }

  [inspect.custom](): string {
    return `App(${this.#runtime.root.path})`;
  }
}
