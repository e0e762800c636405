import { performance } from 'node:perf_hooks';
import { SockvisorError } from './errors.js';
import { MAX_DELAY } from './options.js';
import { unowned } from './owners.js';
import { deferred } from './thenable.js';

/** What a handler's timers run on, so that a test can supply its own. */
export interface Clock {
  now(): number;
  setTimeout(run: () => void, ms: number): unknown;
  clearTimeout(timer: unknown): void;
}

/** A timer of sockvisor's own, which belongs to no process. */
export function ownTimer(run: () => void, ms: number): NodeJS.Timeout {
  return unowned(() => setTimeout(run, ms));
}

export const realClock: Clock = {
  now,
  setTimeout: ownTimer,
  clearTimeout: (timer) => clearTimeout(timer as NodeJS.Timeout),
};

/** Milliseconds that only go forward, whatever happens to the wall clock. */
export function now(): number {
  return performance.now();
}

/** Runs once after `ms`, which may be weeks or `Infinity`. Returns the function that cancels it. */
export function schedule(ms: number, run: () => void, clock = realClock): () => void {
  let timer: unknown;
  const wait = (left: number): void => {
    timer = left > MAX_DELAY ? clock.setTimeout(() => wait(left - MAX_DELAY), MAX_DELAY) : clock.setTimeout(run, left);
  };
  if (ms !== Infinity) wait(Math.max(0, Math.ceil(ms)));
  return () => {
    if (timer !== undefined) clock.clearTimeout(timer);
  };
}

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => schedule(ms, resolve));

/** Settles as `work` does, or rejects with `TIMEOUT` and that message. */
export function within<Result>(ms: number, work: PromiseLike<Result>, message: () => string): Promise<Result> {
  const late = deferred<never>();
  const cancel = schedule(ms, () => late.reject(new SockvisorError('TIMEOUT', message())));
  return Promise.race([work, late.promise]).finally(cancel);
}

/** Resolves once `work` has settled, either way, or `ms` have passed. */
export async function waitAtMost(ms: number, work: PromiseLike<unknown>): Promise<void> {
  await within(ms, work, () => '').catch(() => {});
}
