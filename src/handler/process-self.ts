import type { Logger } from 'pino';
import type { App } from '../public/app.js';
import type { Bound, Deferred, FollowOptions, FollowResult, Self } from '../public/self.js';
import type { Target } from '../public/target.js';
import { anything, between, callable, demand, limit, oneOf, shape } from '../base/options.js';
import { warnOnce, warnUnlessOptions } from './extra-argument.js';
import type { HandlerProcess } from './handler-process.js';
import { monitor, setTimer } from './timers.js';

const wait = between(0, Infinity, 'milliseconds');
const period = between(1, Infinity, 'milliseconds');
const stopType = oneOf('normal', 'shutdown');
export const checkFollow = shape({ since: anything, last: limit(0), deliver: oneOf('socket', 'info') });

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
    return this.#process.signal;
  }

  stop(type: 'normal' | 'shutdown' = 'normal'): void {
    demand(stopType, type, this.path, 'the argument of stop');
    this.#process.stop({ type }, { discard: true, afterStart: true });
  }

  after(ms: number, message?: unknown): () => void {
    demand(wait, ms, this.path, 'the delay of after');
    return setTimer(this.#process, ms, message);
  }

  every(ms: number, message?: unknown): () => void {
    demand(period, ms, this.path, 'the interval of every');
    return setTimer(this.#process, ms, message, ms);
  }

  monitor(target: Target): () => void {
    return monitor(this.#process, target);
  }

  bind<Listener extends (...args: never[]) => unknown>(listener: Listener): Bound<Listener> {
    demand(callable, listener, this.path, 'the argument of bind');
    return this.#process.run.bind(listener as unknown as (...args: unknown[]) => unknown) as Bound<Listener>;
  }

  defer<Reply>(): Deferred<Reply> {
    return this.#process.defer();
  }

  join(room: string): boolean {
    return this.#process.join(room, true);
  }

  async follow(room: string, options: FollowOptions = {}): Promise<FollowResult> {
    demand(checkFollow, options, `${this.path}: follow`);
    this.#expectInfo('follow');
    return this.#process.runtime.rooms.follow(this.#process, room, options, true);
  }

  leave(room: string): void {
    this.#process.runtime.rooms.leave(this.#process, room);
  }

  track(room: string, meta?: unknown): boolean {
    return this.#process.runtime.rooms.track(this.#process, room, meta);
  }

  untrack(room: string): void {
    this.#process.runtime.rooms.untrack(this.#process, room);
  }

  watchPresence(room: string): () => void {
    this.#expectInfo('watchPresence');
    return this.#process.runtime.rooms.watchPresence(this.#process, room);
  }

  publish(room: string, data: unknown, options?: { exceptSelf?: boolean }): number {
    const process = this.#process;
    if (options !== undefined) warnUnlessOptions(process, 'publish', options);
    if (!process.alive) return 0;
    return process.runtime.rooms.publish(room, data, options?.exceptSelf ? process : undefined, process);
  }

  toJSON(): string {
    return this.path;
  }

  #expectInfo(method: string): void {
    const process = this.#process;
    if (!process.handler.info)
      warnOnce(process, method, `${method} sends to the handler's info callback, and there is none.`);
  }
}
