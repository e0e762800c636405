import { SockvisorError } from './errors.js';
import { Queue } from './queue.js';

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

/** Lets only so much work run at once. The rest waits, in order. */
export class Limiter {
  private readonly queue = new Queue<Waiter>();
  private readonly running = { count: 0, bytes: 0 };
  private successes = 0;

  constructor(private readonly limits: Limits) {}

  get waiting(): number {
    return this.queue.length;
  }

  async run<Result>(work: () => Promise<Result>, bytes = 0): Promise<Result> {
    if (this.queue.length > 0 || !this.admits(bytes)) {
      await new Promise<void>((resolve, reject) => this.queue.push({ bytes, resolve, reject }));
    }
    const { successes, running, queue } = this;
    try {
      const result = await work();
      this.successes++;
      return result;
    } catch (error) {
      const stalled = error instanceof SockvisorError && error.code === 'TIMEOUT' && this.successes === successes;
      while (stalled && this.limits.failTogether && queue.length > 0) queue.shift()?.reject(error);
      throw error;
    } finally {
      running.count--;
      running.bytes -= bytes;
      for (let next; (next = queue.peek()) && this.admits(next.bytes); queue.shift()) next.resolve();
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
