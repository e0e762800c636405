import { now } from './clock.js';
import { Queue } from './queue.js';

/** A cause of events that can be taken away. Once it has been, they no longer count. */
export interface Suspect {
  gone(): boolean;
  remove(): void;
}

/** Counts events in a sliding window: restarts, or crashes after a swap. */
export class Budget {
  private events = new Queue<{ time: number; suspect: Suspect | undefined }>();

  /**
   * Records one event, and says whether there have been at most `max` within `period`. Rather than say no, it removes
   * suspects, the latest first.
   */
  spend(max: number, period: number, suspect?: Suspect): boolean {
    const time = now();
    while (time - (this.events.peek()?.time ?? time) > period) this.events.shift();
    this.events.push({ time, suspect });
    if (this.events.length <= max) return true;
    const all = this.events.toArray();
    const counted = (): typeof all => all.filter((event) => !event.suspect?.gone());
    for (const each of all.flatMap((event) => event.suspect ?? []).reverse()) {
      if (counted().length <= max) break;
      each.remove();
    }
    this.events = new Queue();
    for (const event of counted()) this.events.push(event);
    return this.events.length <= max;
  }
}
