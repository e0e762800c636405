import { ownTimer } from '../../base/clock.js';

/** How long a backlog may stay above `maxBuffered`, and how many times it may reach. */
const GRACE_MS = 5000;
export const OVERFLOW_FACTOR = 8;

export interface OverflowOptions {
  readonly maxBuffered: number;
  readonly onOverflow: 'close' | 'drop';
}

/** Judges a backlog that is, or lately was, above `maxBuffered`. The largest message in it is not counted. */
export class Overflow {
  private largest = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly options: OverflowOptions,
    private readonly tooSlow: () => void,
  ) {}

  /** Whether `cost` more may join the backlog. */
  admit(backlog: number, cost: number): boolean {
    const { maxBuffered, onOverflow } = this.options;
    const counted = backlog + cost - Math.max(this.largest, cost);
    if (counted > maxBuffered) {
      if (onOverflow === 'drop') return false;
      if (counted > maxBuffered * OVERFLOW_FACTOR) return (this.tooSlow(), false);
      this.timer ??= ownTimer(this.tooSlow, GRACE_MS);
    }
    this.allowFor(cost);
    return true;
  }

  /** A message of this cost is in the backlog. */
  allowFor(cost: number): void {
    this.largest = Math.max(this.largest, cost);
  }

  shrunkTo(backlog: number): void {
    if (backlog - this.largest <= this.options.maxBuffered) this.stop();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
