import { now, waitAtMost } from '../../base/clock.js';
import { describe, SockvisorError } from '../../base/errors.js';
import { unowned } from '../../base/owners.js';
import { immediate } from '../../base/turns.js';
import { cursorOf, MAX_HEAD, newTag, type Position } from './entry.js';
import { bodyOf, GAP } from './item.js';
import type { Journal } from './journal.js';
import { ENTRY_OVERHEAD } from './store.js';

/** What may wait for the store, each entry counted with its promises. */
const MAX_PENDING = 64 * 2 ** 20;
const PENDING_OVERHEAD = 512;
/** How long the app's end waits for a store that takes nothing, and for one that is slow. */
const FINAL_FLUSH_MS = { stalled: 2000, inAll: 30_000 };

/** One node's appends. What was published and could not be kept leaves a gap in its room, as soon as one can be stored. */
export class Writer {
  readonly counts = { entries: 0, lost: 0 };
  /** The keys of the rooms that are owed a gap, or all of them once there are too many to remember. */
  private owed: Set<string> | 'all' = new Set();
  private pending = 0;
  private readonly writes = { begun: 0, settled: 0 };
  private awaited: { count: number; resolve(): void } | undefined;

  constructor(private readonly journal: Journal) {}

  get owesGaps(): boolean {
    return this.owed === 'all' || this.owed.size > 0;
  }

  /** Throws for data that could never be kept. */
  publish(room: string, data: unknown): void {
    try {
      const body = this.checked(data);
      unowned(() => void this.store(room, body).catch((error) => this.missed(room, describe(error))));
    } catch (error) {
      this.missed(room, describe(error));
      throw error;
    }
  }

  /** The caller hears of a failure, and nobody gets the message, so that is no gap. */
  async append(room: string, data: unknown): Promise<string> {
    const body = this.checked(data);
    return cursorOf(await unowned(() => this.store(room, body)));
  }

  /** Something was published to the room, and not kept. */
  missed(room: string, why: string): void {
    this.counts.lost++;
    this.journal.warn(`A message was published and not kept, so followers get a gap. ${why}`, 'lost');
    this.owe(this.journal.link.keyOf(room));
  }

  /** Stores the gaps that are owed: to one room, or to all. */
  mend(only?: string): void {
    const { owed, journal } = this;
    if (owed === 'all') {
      this.owed = new Set();
      return void this.counted(0, () => journal.use((store) => store.clear())).catch(() => this.owe(undefined));
    }
    const pay = async (key: string): Promise<boolean> =>
      owed.delete(key) &&
      this.write(key, GAP).then(
        () => true,
        () => (this.owe(key), false),
      );
    const [first] = only === undefined ? owed : [only];
    // One shows whether the store works, so that one which refuses all is not asked for each room again and again.
    if (first !== undefined)
      void pay(first).then((paid) => paid && only === undefined && [...owed].forEach((key) => void pay(key)));
  }

  async close(): Promise<void> {
    const { writes } = this;
    // Not until there are none, since something outside the tree may go on publishing.
    const writesSoFar = (): Promise<void> =>
      new Promise((resolve) => (this.pending === 0 ? resolve() : (this.awaited = { count: writes.begun, resolve })));
    let finished = false;
    const finishing = writesSoFar()
      .then(() => this.mend())
      .then(writesSoFar)
      .then(() => (finished = true));
    const until = now() + FINAL_FLUSH_MS.inAll;
    for (let stored = -1; !finished && stored < this.counts.entries && now() < until;) {
      stored = this.counts.entries;
      await waitAtMost(FINAL_FLUSH_MS.stalled, finishing);
    }
    if (finished && !this.owesGaps) return;
    this.journal.warn(
      'The app ends while its store is down, so followers elsewhere are not told of what was not kept.',
      'end',
    );
  }

  private owe(key: string | undefined): void {
    const { owed, journal } = this;
    if (key === undefined || (owed !== 'all' && owed.add(key).size > journal.limits.maxRooms)) this.owed = 'all';
    journal.wake();
  }

  private checked(data: unknown): Buffer {
    const body = bodyOf(data);
    const { limits, link } = this.journal;
    const most = Math.min(limits.maxBytes - ENTRY_OVERHEAD, link.maxSize) - MAX_HEAD;
    if (body.length <= most) return body;
    const message = `A message of ${body.length} bytes cannot be kept: the journal takes at most ${most}. Send less at a time, or raise maxBytes or the broker's limit.`;
    throw new SockvisorError('MESSAGE_TOO_BIG', message);
  }

  private async store(room: string, body: Buffer): Promise<Position> {
    const key = this.journal.link.keyOf(room);
    if (this.pending > MAX_PENDING) {
      throw new SockvisorError(
        'QUEUE_FULL',
        `${MAX_PENDING / 2 ** 20} MiB wait for the journal's store. Publish more slowly, or await append.`,
      );
    }
    if (this.owesGaps) this.mend(key);
    const position = await this.write(key, body);
    this.counts.entries++;
    return position;
  }

  private write(key: string, body: Buffer): Promise<Position> {
    return this.counted(body.length, () => this.journal.use((store) => store.append(key, newTag(), body)));
  }

  private async counted<Result>(size: number, work: () => Promise<Result>): Promise<Result> {
    this.pending += size + PENDING_OVERHEAD;
    this.writes.begun++;
    try {
      return await work();
    } finally {
      this.pending -= size + PENDING_OVERHEAD;
      // A turn later, when whoever waited for it has noted a loss.
      if (++this.writes.settled === this.awaited?.count) immediate(this.awaited.resolve);
    }
  }
}
