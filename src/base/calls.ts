import { schedule } from './clock.js';
import { SockvisorError } from './errors.js';

/** A caller who waits for a process. It settles once; later answers are ignored. */
export interface Call {
  resolve(value: unknown): void;
  reject(error: unknown): void;
  readonly settled: boolean;
  /** Whether the process has begun on it. */
  taken: boolean;
}

/** Everyone who waits for one process, so that its exit can reject them all at once. */
export class Calls {
  private readonly open = new Set<Call>();
  private cursor: Iterator<Call, undefined> | undefined;
  private head: Call | undefined;

  get size(): number {
    return this.open.size;
  }

  get oldest(): Call | undefined {
    if (this.open.size === 0) return undefined;
    // One iterator throughout: a new one would step over every entry that the set has had and lost.
    if (!this.head || this.head.settled) this.head = (this.cursor ??= this.open.values()).next().value;
    return this.head;
  }

  wait(timeout: number, lateMessage: () => string, send: (call: Call) => void): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const settle = (finish: (value: unknown) => void) => (value: unknown) => {
        cancel();
        this.open.delete(call);
        call.settled = true;
        finish(value);
      };
      const call = { resolve: settle(resolve), reject: settle(reject), settled: false, taken: false };
      const cancel = schedule(timeout, () => call.reject(new SockvisorError('TIMEOUT', lateMessage())));
      this.open.add(call);
      send(call);
    });
  }

  resolve(): void {
    for (const call of this.open) call.resolve(undefined);
  }

  reject(error: Error, which: (call: Call) => boolean = () => true): void {
    for (const call of this.open) if (which(call)) call.reject(error);
  }
}
