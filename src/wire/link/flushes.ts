// When the frames that have gathered for a socket are written.
import { unowned } from '../../base/owners.js';
import { afterRealTime, immediate } from '../../base/turns.js';

export interface FlushOptions {
  readonly writeDelay?: number;
}

/** Outlets that are flushed together. */
export class Flushes {
  private outlets: { flushIsDue(): void }[] = [];

  constructor(private readonly wait: (flush: () => void) => void) {}

  add(outlet: { flushIsDue(): void }): void {
    if (this.outlets.push(outlet) === 1) unowned(() => this.wait(this.flush));
  }

  readonly flush = (): void => {
    const { outlets } = this;
    this.outlets = [];
    for (const outlet of outlets) outlet.flushIsDue();
  };
}

/** After all the reads of one turn of the event loop, so that what they caused for a socket is one write. */
export const endOfTurn = new Flushes(immediate);

const delayed = new WeakMap<FlushOptions, Flushes>();

/** A server's connections share their options, and so one timer. */
export function flushesFor(options: FlushOptions): Flushes {
  const { writeDelay } = options;
  if (!writeDelay) return endOfTurn;
  if (!delayed.has(options)) delayed.set(options, new Flushes((flush) => afterRealTime(flush, writeDelay)));
  return delayed.get(options) as Flushes;
}
