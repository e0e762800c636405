import { SockvisorError } from '../base/errors.js';
import { Queue } from '../base/queue.js';

export interface Limits {
  readonly count: number;
  /** Work that is larger than this runs alone. */
  readonly bytes?: number;
  /**
   * If some work times out and none has succeeded meanwhile, all that waits fails with it. Otherwise a long queue would
   * meet the same trouble one timeout after another.
   */
  readonly failTogether?: boolean;
}

interface Waiter {
  readonly bytes: number;
  resolve(): void;
  reject(error: unknown): void;
}

/** Lets only so much work for a broker run at once. The rest waits, in order. */
export class Limiter {
  private readonly waiting = new Queue<Waiter>();
  private readonly running = { count: 0, bytes: 0 };
  private successes = 0;

  constructor(private readonly limits: Limits) {}

  async run<Result>(work: () => Promise<Result>, bytes = 0): Promise<Result> {
    if (this.waiting.length > 0 || !this.admits(bytes)) {
      await new Promise<void>((resolve, reject) => this.waiting.push({ bytes, resolve, reject }));
    }
    const { successes, running, waiting } = this;
    try {
      const result = await work();
      this.successes++;
      return result;
    } catch (error) {
      const stalled = error instanceof SockvisorError && error.code === 'TIMEOUT' && this.successes === successes;
      while (stalled && this.limits.failTogether && waiting.length > 0) waiting.shift()?.reject(error);
      throw error;
    } finally {
      running.count--;
      running.bytes -= bytes;
      for (let next; (next = waiting.peek()) && this.admits(next.bytes); waiting.shift()) next.resolve();
    }
  }

  /** Takes the room, if there is any. */
  private admits(bytes: number): boolean {
    const { running, limits } = this;
    const isFull = running.count >= limits.count || running.bytes + bytes > (limits.bytes ?? Infinity);
    if (isFull && running.count > 0) return false;
    running.count++;
    running.bytes += bytes;
    return true;
  }
}
