import type { Logger } from 'pino';
import type { App } from './app.js';
import type { Target } from './target.js';

/** Answers a call later. Only the first answer counts. */
export interface Deferred<Reply = unknown> {
  (reply: Reply): void;
  /** Makes the call reject instead. */
  reject(error: unknown): void;
}

/** What `bind` returns. It gives `undefined` if the listener threw, or the process has exited. */
export type Bound<Listener extends (...args: never[]) => unknown> = (...args: Parameters<Listener>) => ReturnType<Listener> | undefined;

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
  /**
   * Makes a function the process's own, for a listener on an emitter that others share: what it throws, rejects or
   * begins is this process's crash. It runs at once, not in the mailbox. After the exit it does nothing.
   */
  bind<Listener extends (...args: never[]) => unknown>(listener: Listener): Bound<Listener>;
  /** In `call`: reply later through the function returned, and free the mailbox meanwhile. */
  defer<Reply = unknown>(): Deferred<Reply>;
  /** Joins a room, and says whether it did. A worker gets the room's messages in `info`. */
  join(room: string): boolean;
  leave(room: string): void;
  /** Sends to every member of a room, and returns how many on this node took it. */
  publish(room: string, data: unknown, options?: { exceptSelf?: boolean }): number;
}
