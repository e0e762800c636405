import { worthALine } from '../base/backoff.js';
import { currentContext, type Context } from '../base/contexts.js';
import { contained, inContext, type Owner } from '../base/owners.js';
import { microtask } from '../base/turns.js';
import { Outcome } from '../process/outcome.js';
import type { Process } from '../process/process.js';
import type { Origin } from './middleware.js';
import type { StopSignal } from './stop-signal.js';

interface Stray extends Origin {
  readonly inherited: boolean;
}

/** What a run needs of its process, of whichever kind. */
type Runner = Process &
  Pick<Owner, 'pauseReading'> & { stopSignal?: StopSignal | undefined; excuses?(error: unknown): boolean };

class Ended {
  constructor(
    readonly path: string,
    readonly user: string | undefined,
    readonly stopSignal: StopSignal | undefined,
  ) {}
}

/**
 * One run of a user's code, from `init` to the exit or to a restart in place. It owns what that code begins. Timers
 * and sockets can refer to it for good, so at its end it lets go of the process.
 *
 * A swap and `terminate` each hand it over to an heir, so that what they begin can be told from what was begun before.
 */
export class Run implements Owner {
  /** Of the latest error that passed through middleware in this turn. */
  origin: Origin | undefined = undefined;
  /** Its path and user once it has ended, or its heir. */
  private process: Runner | Ended | Run;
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
    return this.latest.process.path;
  }

  get context(): Context {
    return this.runtime.context;
  }

  get tracked(): boolean {
    return this.runtime.contains;
  }

  /** Whether the crash that is coming is a stray of work begun before a swap. */
  get inheritedStray(): boolean {
    return this.stray?.inherited === true;
  }

  private get running(): Runner | undefined {
    const { process } = this.latest;
    return process instanceof Ended ? undefined : (process as Runner);
  }

  private get latest(): Run {
    let run = this.process;
    if (!(run instanceof Run)) return this;
    while (run.process instanceof Run) run = run.process;
    return (this.process = run);
  }

  strayed(error: unknown): void {
    const { latest } = this;
    if (!this.excuses(error)) latest.take({ error, context: currentContext(), inherited: latest !== this });
  }

  pauseReading(): (() => void) | undefined {
    return this.running?.pauseReading?.();
  }

  isAbort(error: unknown): boolean {
    return (this.latest.process as Runner | Ended).stopSignal?.caused(error) ?? false;
  }

  /** The process has crashed. Says whether that error is a stray, and in which context it arose. */
  claim(error: unknown): { stray: boolean; context: Context } {
    const { stray } = this;
    const isStray = stray !== undefined && Object.is(stray.error, error);
    const { context } = isStray ? stray : this.originOf(error);
    this.effect = 'log';
    this.stray = this.origin = undefined;
    if (stray && !isStray) this.log(stray);
    return { stray: isStray, context };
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
    if (this.stray) this.log(this.stray);
    this.stray = undefined;
    this.effect = 'cut';
    return this.handOver();
  }

  /** Settles as the callback's promise does, unless a stray comes first. If it fails after that, it is logged. */
  awaitCallback(result: PromiseLike<unknown>): Outcome {
    const outcome = new Outcome();
    const settle = (state: 'value' | 'error', value: unknown): void => {
      if (this.awaited === outcome) this.awaited = undefined;
      if (state === 'error' && this.excuses(value)) outcome.settle('value', undefined);
      else if (!outcome.settle(state, value) && state === 'error') this.log(this.originOf(value));
    };
    void this.runtime.awaiter(result, settle);
    this.awaited = outcome;
    if (this.stray) this.giveUp(this.stray.error);
    return outcome;
  }

  /** The function that it gives may outlive the run on some emitter, so it holds `listener` only through the run. */
  bind(listener: (...args: unknown[]) => unknown): (...args: unknown[]) => unknown {
    const bound = Run.caller(this);
    if (!(this.process instanceof Ended)) (this.bound ??= new WeakMap()).set(bound, listener);
    return bound;
  }

  end(): void {
    if (this.stray) this.log(this.stray);
    this.process = new Ended(this.path, this.running?.user, this.running?.stopSignal);
    this.bound = this.stray = this.awaited = this.origin = undefined;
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
    if (process instanceof Ended || (effect !== 'crash' && !cuts)) return this.log(stray);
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

  /** Work that heeds the signal ends with an error, also once the run is over. */
  private excuses(error: unknown): boolean {
    return this.running?.excuses?.(error) ?? this.isAbort(error);
  }

  private originOf(error: unknown): Origin {
    return this.origin && Object.is(this.origin.error, error) ? this.origin : { error, context: currentContext() };
  }

  /** The log gets the 1st, 2nd, 4th, 8th …, since an interval that throws goes on for ever. */
  private log({ error, context }: Origin): void {
    const { path, user } = this.latest.process as Runner | Ended;
    inContext(context, () => this.runtime.reportStray(path, error, { user, quiet: !worthALine(++this.lateStrays) }));
  }
}
