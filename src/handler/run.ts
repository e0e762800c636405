import { contained, type Owner } from '../base/owners.js';
import type { Process } from '../process/process.js';

/**
 * One run of a user's code, from `init` to the exit or to a restart in place. It owns what that code begins. Timers
 * and sockets can refer to it for good, so at its end it lets go of the process.
 */
export class Run implements Owner {
  /** Its path once it has ended. */
  private process: Process | string;
  /** Whether a stray is still a crash. After one, and during `terminate`, a stray is only logged. */
  private blamed = true;
  /** The stray that is on its way to being reported as the crash. */
  private stray: { error: unknown } | undefined = undefined;
  private abandonCallback: ((error: unknown) => void) | undefined = undefined;
  private bound: WeakMap<object, (...args: unknown[]) => unknown> | undefined = undefined;
  private lateStrays = 0;

  constructor(
    process: Process,
    private readonly runtime = process.runtime,
  ) {
    this.process = process;
  }

  get path(): string {
    return typeof this.process === 'string' ? this.process : this.process.path;
  }

  get tracked(): boolean {
    return this.runtime.contains;
  }

  strayed(error: unknown): void {
    const { process } = this;
    if (!this.blamed || typeof process === 'string') return this.log(error);
    this.blamed = false;
    this.stray = { error };
    // A callback that waits may be waiting for the very code that threw, so it is given up, as if it had rejected.
    this.abandonCallback?.(error);
    const run = (): void => {
      if (this.stray) throw error;
    };
    process.mailbox.postUrgent({ run });
  }

  /** The process has crashed. Says whether that error is a stray. */
  claim(error: unknown): boolean {
    const { stray } = this;
    this.blamed = false;
    this.stray = undefined;
    if (stray && !Object.is(stray.error, error)) this.log(stray.error);
    return stray !== undefined && Object.is(stray.error, error);
  }

  /** `terminate` is about to run, and no stray cuts that short. */
  terminate(): void {
    this.blamed = false;
    if (this.stray) this.log(this.stray.error);
    this.stray = undefined;
  }

  /** Settles as the callback's promise does, unless a stray comes first. */
  awaitCallback(result: PromiseLike<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const over = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
        if (this.abandonCallback === reject) this.abandonCallback = undefined;
        settle(outcome);
      };
      void this.runtime.awaiter(result, over(resolve), over(reject));
      if (this.stray) reject(this.stray.error);
      else this.abandonCallback = reject;
    });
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
    this.bound = this.stray = this.abandonCallback = undefined;
  }

  private static caller(run: Run): (...args: unknown[]) => unknown {
    return function bound(this: unknown, ...args) {
      const listener = run.bound?.get(bound);
      return listener && contained(run, () => listener.apply(this, args));
    };
  }

  /** The 1st, 2nd, 4th, 8th …, since an interval that throws goes on for ever. */
  private log(error: unknown): void {
    const count = ++this.lateStrays;
    if ((count & (count - 1)) === 0) this.runtime.reportStray(this.path, error);
  }
}
