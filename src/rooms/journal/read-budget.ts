import { Queue } from '../../base/queue.js';
import { immediate } from '../../base/turns.js';

/** What a node's stores may have been asked for at once. A longer entry is read alone. */
const MAX_BYTES = 4 * 2 ** 20;
/** The least that a read counts for, since each is work for the store too. */
const MIN_BYTES = MAX_BYTES / 32;

/** Lets a node's reads go to the store in the order asked for, as the earlier ones are answered. */
export class ReadBudget {
  private readonly queue = new Queue<{ bytes: number; begin(): void }>();
  private spent = 0;

  get waiting(): number {
    return this.queue.length;
  }

  async spend<Result>(asked: number, read: () => Promise<Result>): Promise<Result> {
    const bytes = Math.max(asked, MIN_BYTES);
    await new Promise<void>((begin) => {
      this.queue.push({ bytes, begin });
      this.admit();
    });
    try {
      return await read();
    } finally {
      // A turn later, or a store in memory would answer every read before any socket is served.
      immediate(() => ((this.spent -= bytes), this.admit()));
    }
  }

  private admit(): void {
    for (let next; (next = this.queue.peek()) && (this.spent === 0 || this.spent + next.bytes <= MAX_BYTES);) {
      this.queue.shift();
      this.spent += next.bytes;
      next.begin();
    }
  }
}
