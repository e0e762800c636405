// Waits for the event loop, not for time. A test runner's fake timers replace these functions too, and would leave
// every mailbox and socket standing, so a replacement is never used, whether it came before this import or after.
import timers from 'node:timers';
import { scheduler } from 'node:timers/promises';

type Defer = (run: () => void) => void;

/** Jest and Vitest hang a `clock` on their fakes, and those of node:test have other names. */
const unlessFake = <Of extends Defer>(defer: Of, name: string): Of | undefined =>
  defer.name === name && !('clock' in defer) ? defer : undefined;

/** `queueMicrotask`. */
export const microtask: Defer =
  unlessFake(queueMicrotask, 'queueMicrotask') ?? ((run) => void Promise.resolve().then(run));

/** `process.nextTick`. */
export const tick: Defer = unlessFake(process.nextTick, 'nextTick') ?? microtask;

/** `setImmediate`. */
export const immediate: Defer =
  unlessFake(timers.setImmediate, 'setImmediate') ?? ((run) => void scheduler.yield().then(run));

const realTimeout = unlessFake(timers.setTimeout, 'setTimeout');

/** `setTimeout`, for a wait that is part of reading or writing a socket. */
export function afterRealTime(run: () => void, ms: number): void {
  if (realTimeout) realTimeout(run, ms).unref();
  else void scheduler.wait(ms).then(run);
}

/** Resolves with the value in the next turn of the event loop. */
export function nextTurn<Value = void>(value?: Value): Promise<Value> {
  return new Promise((resolve) => immediate(() => resolve(value as Value)));
}

const RESTARTS_PER_TURN = 16;
let restarts = 0;

/** What a restart must wait for, if there have been many in this turn: code that fails at once would starve I/O. */
export function paceRestart(): Promise<void> | undefined {
  if (restarts++ === 0) immediate(() => (restarts = 0));
  return restarts > RESTARTS_PER_TURN ? nextTurn() : undefined;
}
