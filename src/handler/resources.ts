import type { Down } from '../public/callbacks.js';
import { labelOf, type Target } from '../public/target.js';
import { schedule } from '../base/clock.js';
import { notRunning, type ExitReason } from '../process/exit.js';
import type { HandlerProcess } from './handler-process.js';

type Cancel = () => void;

/** The timers, monitors and abort signal of one run of a handler. Made on first use, and ended together. */
export class Resources {
  timers = 0;
  private readonly cancels = new Set<Cancel>();
  private controller: AbortController | undefined;

  constructor(
    private readonly owner: HandlerProcess,
    private ended: boolean,
  ) {}

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.ended) this.controller.abort();
    return this.controller.signal;
  }

  after(ms: number, message: unknown): Cancel {
    return this.own(1, (tell, cancel) => schedule(ms, () => tell(message, cancel), this.owner.runtime.clock));
  }

  every(ms: number, message: unknown): Cancel {
    return this.own(1, (tell) => {
      let waiting = false;
      const tick = (): void => {
        stop = schedule(ms, tick, this.owner.runtime.clock);
        if (waiting) return;
        waiting = true;
        tell(message, () => (waiting = false));
      };
      let stop = schedule(ms, tick, this.owner.runtime.clock);
      return () => stop();
    });
  }

  monitor(target: Target): Cancel {
    const found = this.owner.runtime.find(target);
    const path = found?.path ?? labelOf(target);
    return this.own(0, (tell, cancel) => {
      const down = (reason: ExitReason): void => tell({ type: 'down', path, reason } satisfies Down, cancel);
      if (found?.alive) return found.monitor(down);
      down(found?.ending?.reason ?? notRunning(path));
      return () => {};
    });
  }

  end(): void {
    this.ended = true;
    for (const cancel of this.cancels) cancel();
    this.controller?.abort();
  }

  /** A cancel also withdraws a message that has fired but still waits in the mailbox. */
  private own(
    timers: number,
    arm: (tell: (message: unknown, taken: () => void) => void, cancel: Cancel) => Cancel,
  ): Cancel {
    if (this.ended) return () => {};
    const { owner, cancels } = this;
    const cancel = (): void => {
      if (!cancels.delete(cancel)) return;
      this.timers -= timers;
      disarm();
    };
    const tell = (message: unknown, taken: () => void): void => {
      if (owner.ending) return;
      owner.mailbox.post({
        run() {
          if (!cancels.has(cancel)) return;
          taken();
          return owner.handleInfo(message);
        },
      });
    };
    cancels.add(cancel);
    this.timers += timers;
    const disarm = arm(tell, cancel);
    return cancel;
  }
}
