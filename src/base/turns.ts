// Waits for the event loop, not for time. A test runner's fake timers replace these functions too, and would leave
// every mailbox and socket standing, so a replacement is never used, whether it came before this import or after.
import timers from 'node:timers';
import { scheduler } from 'node:timers/promises';

type Defer = (run: () => void) => void;

/** Jest and Vitest hang a `clock` on their fakes, and those of node:test have other names. */
const unlessFake = (defer: Defer, name: string): Defer | undefined =>
  defer.name === name && !('clock' in defer) ? defer : undefined;

/** `queueMicrotask`. */
export const microtask: Defer =
  unlessFake(queueMicrotask, 'queueMicrotask') ?? ((run) => void Promise.resolve().then(run));

/** `process.nextTick`. */
export const tick: Defer = unlessFake(process.nextTick, 'nextTick') ?? microtask;

/** `setImmediate`. */
export const immediate: Defer =
  unlessFake(timers.setImmediate, 'setImmediate') ?? ((run) => void scheduler.yield().then(run));

/** Resolves with the value in the next turn of the event loop. */
export function nextTurn<Value = void>(value?: Value): Promise<Value> {
  return new Promise((resolve) => immediate(() => resolve(value as Value)));
}
