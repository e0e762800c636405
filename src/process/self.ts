import type { Logger } from 'pino';
import type { HandlerProcess } from './handler-process.js';
import { between, demand, oneOf } from './options.js';
import type { App } from './runtime.js';
import type { Target } from './target.js';

/** Answers a call later. Only the first answer counts. */
export interface Deferred<Reply = unknown> {
  (reply: Reply): void;
  /** Makes the call reject instead. */
  reject(error: unknown): void;
}

/** A process, as its own callbacks see it. Once it has exited, its sends, joins and timers do nothing. */
export interface Self<State = unknown, Input = unknown> {
  /** What `init` returned. Change it or replace it. */
  state: State;
  /** The spec's `input`. */
  readonly input: Input;
  readonly path: string;
  readonly app: App;
  /** A pino child that carries the path. */
  readonly log: Logger;
  /** Aborts when the process exits. */
  readonly signal: AbortSignal;
  /** Exits once this callback has returned. Messages that still wait are dropped. */
  stop(type?: 'normal' | 'shutdown'): void;
  /** Sends `info` the message once. Returns the function that cancels it. */
  after(ms: number, message?: unknown): () => void;
  /** Sends `info` the message again and again; ticks don't pile up. Returns the function that cancels it. */
  every(ms: number, message?: unknown): () => void;
  /** Sends `info` a `Down` when the target exits, or at once if it isn't running. Returns the function that cancels it. */
  monitor(target: Target): () => void;
  /** In `call`: reply later through the function returned, and free the mailbox meanwhile. */
  defer<Reply = unknown>(): Deferred<Reply>;
  /** Joins a room, and says whether it did. A worker gets the room's messages in `info`. */
  join(room: string): boolean;
  leave(room: string): void;
  /** Sends to every member of a room, and returns how many on this node took it. */
  publish(room: string, data: unknown, options?: { exceptSelf?: boolean }): number;
}

const wait = between(0, Infinity, 'milliseconds');
const period = between(1, Infinity, 'milliseconds');
const stopType = oneOf('normal', 'shutdown');

export class ProcessSelf implements Self {
  readonly #process: HandlerProcess;

  constructor(process: HandlerProcess) {
    this.#process = process;
  }

  get state(): unknown {
    return this.#process.state;
  }

  set state(state: unknown) {
    this.#process.state = state;
  }

  get input(): unknown {
    return this.#process.settings.input;
  }

  get path(): string {
    return this.#process.path;
  }

  get app(): App {
    return this.#process.runtime.app;
  }

  get log(): Logger {
    return this.#process.log;
  }

  get signal(): AbortSignal {
    return this.#process.belongings.signal;
  }

  stop(type: 'normal' | 'shutdown' = 'normal'): void {
    demand(stopType, type, this.path, 'the argument of stop');
    this.#process.quit({ type });
  }

  after(ms: number, message?: unknown): () => void {
    demand(wait, ms, this.path, 'the delay of after');
    return this.#process.belongings.after(ms, message);
  }

  every(ms: number, message?: unknown): () => void {
    demand(period, ms, this.path, 'the interval of every');
    return this.#process.belongings.every(ms, message);
  }

  monitor(target: Target): () => void {
    return this.#process.belongings.monitor(target);
  }

  defer<Reply>(): Deferred<Reply> {
    return this.#process.defer();
  }

  join(room: string): boolean {
    return this.#process.join(room, true);
  }

  leave(room: string): void {
    this.#process.leave(room);
  }

  publish(room: string, data: unknown, options?: { exceptSelf?: boolean }): number {
    const process = this.#process;
    return process.alive ? process.runtime.rooms.publish(room, data, options?.exceptSelf ? process : undefined) : 0;
  }

  toJSON(): string {
    return this.path;
  }
}
