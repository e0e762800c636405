import { now } from './clock.js';
import { Queue } from './queue.js';

/** Counts events in a sliding window: restarts, or crashes after a swap. */
export class Budget {
  private readonly times = new Queue<number>();

  /** Records one event, and says whether there have been at most `max` within `period`. */
  spend(max: number, period: number): boolean {
    const time = now();
    while (time - (this.times.peek() ?? time) > period) this.times.shift();
    this.times.push(time);
    return this.times.length <= max;
  }
}
