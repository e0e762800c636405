import { worthALine } from '../base/backoff.js';
import { contained, type Owner } from '../base/owners.js';
import { microtask } from '../base/turns.js';
import { Outcome } from '../process/outcome.js';
import type { Process } from '../process/process.js';

interface Stray {
  readonly error: unknown;
  readonly inherited: boolean;
}

/**
 * One run of a user's code, from `init` to the exit or to a restart in place. It owns what that code begins. Timers
 * and sockets can refer to it for good, so at its end it lets go of the process.
 *
 * A swap and `terminate` each hand it over to an heir, so that what they begin can be told from what was begun before.
 */
export class Run implements Owner {
  /** Its path once it has ended, or its heir. */
  private process: Process | string | Run;
  /** What a stray does: crash the process, cut its `terminate` short, or only get logged. */
  private effect: 'crash' | 'cut' | 'log' = 'crash';
  /** The stray that is on its way to being reported as the crash. */
  private stray: Stray | undefined = undefined;
  private awaited: Outcome | undefined = undefined;
  private bound: WeakMap<object, (...args: unknown[]) => unknown> | undefined = undefined;
  private lateStrays = 0;

  constructor(
    process: Process,
    private readonly runtime = process.runtime,
  ) {
    this.process = process;
  }

  get path(): string {
    const { process } = this.latest;
    return typeof process === 'string' ? process : process.path;
  }

  get tracked(): boolean {
    return this.runtime.contains;
  }

  /** Whether the crash that is coming is a stray of work begun before a swap. */
  get inheritedStray(): boolean {
    return this.stray?.inherited === true;
  }

  private get latest(): Run {
    let run = this.process;
    if (!(run instanceof Run)) return this;
    while (run.process instanceof Run) run = run.process;
    return (this.process = run);
  }

  strayed(error: unknown): void {
    const { latest } = this;
    latest.take({ error, inherited: latest !== this });
  }

  pauseReading(): (() => void) | undefined {
    const { process } = this.latest;
    return typeof process === 'string'
      ? undefined
      : (process as Process & Pick<Owner, 'pauseReading'>).pauseReading?.();
  }

  /** The process has crashed. Says whether that error is a stray. */
  claim(error: unknown): boolean {
    const { stray } = this;
    this.effect = 'log';
    this.stray = undefined;
    if (stray && !Object.is(stray.error, error)) this.log(stray.error);
    return stray !== undefined && Object.is(stray.error, error);
  }

  /** Between two callbacks. */
  handOver(): Run {
    const heir = new Run(this.process as Process);
    heir.effect = this.effect;
    heir.stray = this.stray && { ...this.stray, inherited: true };
    heir.bound = this.bound;
    heir.lateStrays = this.lateStrays;
    this.bound = this.stray = undefined;
    return (this.process = heir);
  }

  /** `terminate` is about to run. Only a stray of its own work cuts it short. */
  forTerminate(): Run {
    if (this.stray) this.log(this.stray.error);
    this.stray = undefined;
    this.effect = 'cut';
    return this.handOver();
  }

  /** Settles as the callback's promise does, unless a stray comes first. */
  awaitCallback(result: PromiseLike<unknown>): Outcome {
    const outcome = new Outcome();
    const settle = (state: 'value' | 'error', value: unknown): void => {
      if (this.awaited === outcome) this.awaited = undefined;
      // One that was given up can still fail, with nobody left to hear of it.
      if (!outcome.settle(state, value) && state === 'error') this.log(value);
    };
    void this.runtime.awaiter(result, settle);
    this.awaited = outcome;
    if (this.stray) this.giveUp(this.stray.error);
    return outcome;
  }

  /** The function that it gives may outlive the run on some emitter, so it holds `listener` only through the run. */
  bind(listener: (...args: unknown[]) => unknown): (...args: unknown[]) => unknown {
    const bound = Run.caller(this);
    if (typeof this.process !== 'string') (this.bound ??= new WeakMap()).set(bound, listener);
    return bound;
  }

  end(): void {
    if (this.stray) this.log(this.stray.error);
    this.process = this.path;
    this.bound = this.stray = this.awaited = undefined;
  }

  private static caller(run: Run): (...args: unknown[]) => unknown {
    return function bound(this: unknown, ...args) {
      const listener = run.latest.bound?.get(bound);
      return listener && contained(run, () => listener.apply(this, args));
    };
  }

  private take(stray: Stray): void {
    const { process, effect } = this;
    const cuts = effect === 'cut' && !stray.inherited && this.awaited !== undefined;
    if (typeof process === 'string' || (effect !== 'crash' && !cuts)) return this.log(stray.error);
    this.effect = 'log';
    this.stray = stray;
    // A callback that waits may be waiting for the very code that threw, so it is given up, as if it had rejected.
    this.giveUp(stray.error);
    const run = (): void => {
      if (this.latest.stray) throw stray.error;
    };
    (process as Process).mailbox.postUrgent({ run });
  }

  /** Later, since the process's own code may be on the stack. */
  private giveUp(error: unknown): void {
    const { awaited } = this;
    this.awaited = undefined;
    if (awaited) microtask(() => awaited.settle('error', error));
  }

  /** The 1st, 2nd, 4th, 8th …, since an interval that throws goes on for ever. */
  private log(error: unknown): void {
    if (worthALine(++this.lateStrays)) this.runtime.reportStray(this.path, error);
  }
}
