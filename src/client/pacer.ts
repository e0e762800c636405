import { now } from '../base/clock.js';
import { Queue } from '../base/queue.js';
import type { Pace } from '../wire/link/send-queue.js';

/** At most `messages` in any `period`. */
export class Pacer implements Pace {
  private readonly sent = new Queue<number>();
  private readonly window: number;

  constructor(private readonly pace: { messages: number; period: number }) {
    // The peer counts arrivals, and the network bunches them.
    this.window = pace.period + Math.max(pace.period / 10, Math.min(pace.period / 4, 25));
  }

  /** Milliseconds until the next message may go. */
  get wait(): number {
    return this.sent.length < this.pace.messages ? 0 : Math.max(0, (this.sent.peek() ?? 0) + this.window - now());
  }

  spend(): void {
    this.sent.push(now());
    if (this.sent.length > this.pace.messages) this.sent.shift();
  }
}
