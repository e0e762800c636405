// Timers and monitors: holdings that send their process a message.
import { schedule } from '../base/clock.js';
import { notRunning, type ExitReason } from '../process/exit.js';
import type { Down } from '../public/callbacks.js';
import { labelOf, type Target } from '../public/target.js';
import type { HandlerProcess } from './handler-process.js';
import type { Holding } from './holdings.js';

type Cancel = () => void;

/** Releasing the holding also withdraws a message that still waits in the mailbox. */
function tell(process: HandlerProcess, holding: Holding, message: unknown, taken: () => void): void {
  if (process.ending) return;
  const run = (): unknown => {
    if (!process.holdings.has(holding)) return;
    taken();
    return process.handleInfo(message);
  };
  process.mailbox.post({ run });
}

/** With `every`, it repeats, and skips a tick while the one before it waits. */
export function setTimer(process: HandlerProcess, ms: number, message: unknown, every?: number): Cancel {
  const { holdings } = process;
  const { clock } = process.runtime;
  if (holdings.ended) return () => {};
  let due = clock.now() + ms;
  let waiting = false;
  const cancel = (): void => void holdings.release(holding);
  const fire = (): void => {
    if (every !== undefined) [due, stop] = [clock.now() + every, schedule(every, fire, clock)];
    if (waiting) return;
    waiting = true;
    tell(process, holding, message, every === undefined ? cancel : () => (waiting = false));
  };
  let stop = schedule(ms, fire, clock);
  const holding: Holding = {
    kind: 'timer',
    describe: () => ({ kind: 'timer', left: Math.max(0, due - clock.now()), every, message }),
    release: () => stop(),
  };
  holdings.add(holding);
  return cancel;
}

export function monitor(process: HandlerProcess, target: Target): Cancel {
  const { holdings } = process;
  if (holdings.ended) return () => {};
  const found = process.runtime.find(target);
  const path = found?.path ?? labelOf(target);
  const cancel = (): void => void holdings.release(holding);
  const holding: Holding = { kind: 'monitor', describe: () => ({ kind: 'monitor', path }), release: () => stop?.() };
  const down = (reason: ExitReason): void =>
    tell(process, holding, { type: 'down', path, reason } satisfies Down, cancel);
  const stop = found?.alive ? found.monitorAnywhere(down) : down(found?.ending?.reason ?? notRunning(path));
  holdings.add(holding);
  return cancel;
}
