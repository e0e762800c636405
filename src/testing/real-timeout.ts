import { scheduler } from 'node:timers/promises';
import { SockvisorError } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';

/** No test runner fakes the scheduler's class, though node:test covers `wait` on its instance. */
const { wait = scheduler.wait } = Object.getPrototypeOf(scheduler) as Partial<typeof scheduler>;

/** Settles as `work` does, or rejects with `TIMEOUT` after `ms` of real time, even under fake timers. */
export async function withinRealTime(ms: number, work: Promise<void>, message: string): Promise<void> {
  const done = new AbortController();
  const late = wait.call(scheduler, Math.max(0, Math.min(ms, MAX_DELAY)), { signal: done.signal }).then(() => {
    throw new SockvisorError('TIMEOUT', message);
  });
  await Promise.race([work, late]).finally(() => done.abort());
}
