import { now, waitAtMost } from '../../base/clock.js';
import { describe, SockvisorError } from '../../base/errors.js';
import { currentOwner, unowned, type Owner } from '../../base/owners.js';
import { MAX_UNSTORED_BYTES } from './allowance.js';
import { cursorOf, MAX_HEAD, type Position } from './entry.js';
import { bodyOf, GAP } from './item.js';
import type { Journal } from './journal.js';
import { ENTRY_OVERHEAD } from './store.js';
import { WriteQueue, type Outcome } from './write-queue.js';

const FULL = `${MAX_UNSTORED_BYTES / 2 ** 20} MiB wait for the journal's store. Publish more slowly, or await append.`;
const APPEND_OVERHEAD = 1280;
const GAP_OVERHEAD = 256;
/** How long the app's end waits for a store that takes nothing, for one that is slow, and then for its gaps. */
const FINAL_FLUSH_MS = { stalled: 2000, inAll: 25_000, forGaps: 5000 };

/** One node's appends. What was published and could not be kept leaves a gap in its room, as soon as one can be stored. */
export class Writer {
  readonly counts = { entries: 0, lost: 0 };
  /** The keys of the rooms that are owed a gap, or all of them once there are too many to remember. */
  private owed: Set<string> | 'all' = new Set();
  private readonly queue: WriteQueue;
  private clearing: Promise<unknown> | undefined;

  constructor(private readonly journal: Journal) {
    this.queue = new WriteQueue(journal, {
      stored: () => this.counts.entries++,
      lost: (key, error) => this.lost(key, describe(error)),
    });
  }

  get owesGaps(): boolean {
    return this.owed === 'all' || this.owed.size > 0;
  }

  /** Throws for data that could never be kept. `sender` is slowed for a busy store, if the work has no other owner. */
  publish(room: string, data: unknown, sender?: Owner): void {
    try {
      if (!this.add(room, this.bodyFor(data), undefined, sender)) this.missed(room, FULL);
    } catch (error) {
      this.missed(room, describe(error));
      throw error;
    }
  }

  /** The caller hears of a failure, and nobody gets the message, so that is no gap. */
  append(room: string, body: Buffer): Promise<string> {
    return new Promise((resolve, reject) => {
      // The caller's promises, and the message as it was given.
      const bytes = APPEND_OVERHEAD + body.length;
      const stored = (position: Position): void => (this.counts.entries++, resolve(cursorOf(position)));
      if (!this.add(room, body, { resolve: stored, reject, bytes })) throw new SockvisorError('QUEUE_FULL', FULL);
    });
  }

  /** Throws for data that could never be kept. */
  bodyFor(data: unknown): Buffer {
    const body = bodyOf(data);
    const { limits, link } = this.journal;
    const most = Math.min(limits.maxBytes - ENTRY_OVERHEAD, link.maxSize) - MAX_HEAD;
    if (body.length <= most) return body;
    const message = `A message of ${body.length} bytes cannot be kept: the journal takes at most ${most}. Send less at a time, or raise maxBytes or the broker's limit.`;
    throw new SockvisorError('MESSAGE_TOO_BIG', message);
  }

  /** Something was published to the room, and not kept. */
  missed(room: string, why: string): void {
    this.lost(this.journal.link.keyOf(room), why);
  }

  /** Stores the gaps that are owed: to one room, or to all. */
  mend(only?: string): void {
    const { owed, journal } = this;
    if (owed === 'all') {
      this.owed = new Set();
      this.clearing = unowned(() => journal.use((store) => store.clear())).catch(() => this.owe(undefined));
      return;
    }
    const pay = (key: string, paid = (): void => {}): void => {
      if (owed.delete(key))
        this.queue.add(key, GAP, { resolve: paid, reject: () => this.owe(key), bytes: GAP_OVERHEAD });
    };
    const [first] = only === undefined ? owed : [only];
    // One shows whether the store works, so that one which refuses all is not asked for each room again and again.
    if (first !== undefined) pay(first, () => only === undefined && [...owed].forEach((key) => pay(key)));
  }

  async close(): Promise<void> {
    // Not until there are none, since something outside the tree may go on publishing.
    const writesSoFar = (): Promise<unknown> => Promise.all([this.queue.settled(), this.clearing]);
    let finished = false;
    const finishing = writesSoFar()
      .then(() => this.mend())
      .then(writesSoFar)
      // The first gap has brought on the rest.
      .then(writesSoFar)
      .then(() => (finished = true));
    const until = now() + FINAL_FLUSH_MS.inAll;
    for (let stored = -1; !finished && stored < this.counts.entries && now() < until;) {
      stored = this.counts.entries;
      await waitAtMost(FINAL_FLUSH_MS.stalled, finishing);
    }
    if (!finished && now() >= until) {
      this.queue.dropWaiting(new SockvisorError('EXITED', 'The app ended before its store had taken it.'));
      await waitAtMost(FINAL_FLUSH_MS.forGaps, finishing);
    }
    if (finished && !this.owesGaps) return;
    this.journal.warn(
      'The app ends while its store is down or slow, so followers elsewhere are not told of what was not kept.',
      'end',
    );
  }

  private owe(key: string | undefined): void {
    const { owed, journal } = this;
    if (key === undefined || (owed !== 'all' && owed.add(key).size > journal.limits.maxRooms)) this.owed = 'all';
    journal.wake();
  }

  private lost(key: string, why: string): void {
    this.counts.lost++;
    this.journal.warn(`A message was published and not kept, so followers get a gap. ${why}`, 'lost');
    this.owe(key);
  }

  /** Says whether there was room. */
  private add(room: string, body: Buffer, outcome: Outcome | undefined, sender?: Owner): boolean {
    const { queue } = this;
    const key = this.journal.link.keyOf(room);
    const { full } = queue;
    if (!full && this.owesGaps) this.mend(key);
    if (!full) queue.add(key, body, outcome);
    if (queue.busy) queue.slow(currentOwner() ?? sender, body.length);
    return !full;
  }
}
