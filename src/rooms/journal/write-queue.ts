import { unowned, type Owner } from '../../base/owners.js';
import { Queue } from '../../base/queue.js';
import { immediate } from '../../base/turns.js';
import { MAX_UNSTORED_BYTES } from './allowance.js';
import { newTag, type Position } from './entry.js';
import type { Journal } from './journal.js';
import type { JournalStore } from './store.js';

/** What a store is handed at once. A write that is under way holds some 3 KB of promises, and copies of its body. */
const UNDER_WAY = { writes: 2048, bytes: 2 * 2 ** 20 };
/** Past this much behind those, peers that add to it are no longer read. */
const PAUSE_ABOVE_BYTES = 512 * 1024;
/** A peer that has added no more than this to the queue is not what makes it long. */
const MODEST_BYTES = 2048;
/** A shorter body waits as a string, since a short Buffer keeps a whole slab of Node's pool alive. */
const MIN_BUFFER_BYTES = 4096;
/** What a waiting write holds beside its body and key. */
const WRITE_OVERHEAD = 128;

export interface Outcome {
  /** The memory that whoever waits for it holds meanwhile. */
  readonly bytes: number;
  resolve(position: Position): void;
  reject(error: unknown): void;
}

interface Write {
  readonly key: string;
  readonly body: Buffer | string;
  readonly outcome: Outcome | undefined;
}

/** A peer that has added to a busy queue, until that has left it. */
interface Sender {
  bytes: number;
  /** How many writes had been added after its last. */
  until: number;
  /** It waits for other peers only up to this many writes, since a connection may have begun a job that goes on. */
  due?: number;
  /** Set while it is paused. */
  resume?: (() => void) | undefined;
}

const costOf = ({ key, body, outcome }: Write): number =>
  key.length + body.length + WRITE_OVERHEAD + (outcome?.bytes ?? 0);

/** One journal's writes on one node, which reach the store in the order in which they were added. */
export class WriteQueue {
  private readonly waiting = new Queue<Write>();
  private waitingBytes = 0;
  private readonly underWay = { writes: 0, bytes: 0, store: undefined as JournalStore | undefined };
  private readonly writes = { added: 0, taken: 0, settled: 0 };
  private awaited: { count: number; resolve(): void } | undefined;
  private readonly senders = new Map<Owner, Sender>();
  private resuming = false;

  /** `unawaited` hears how each write with no `outcome` has ended. */
  constructor(
    private readonly journal: Journal,
    private readonly unawaited: { stored(): void; lost(key: string, error: unknown): void },
  ) {}

  /** Whether those who add to it should be slowed. */
  get busy(): boolean {
    return this.waitingBytes > PAUSE_ABOVE_BYTES;
  }

  /** A journal whose store keeps up is not refused because another's does not. */
  get full(): boolean {
    return this.journal.allowance.unstored > MAX_UNSTORED_BYTES && this.busy;
  }

  add(key: string, body: Buffer, outcome?: Outcome): void {
    const waits = this.waiting.length > 0 || !this.hasRoomFor(body.length);
    const write = { key, body: waits && body.length < MIN_BUFFER_BYTES ? body.toString('latin1') : body, outcome };
    this.writes.added++;
    this.waiting.push(write);
    this.count(costOf(write));
    if (!waits) unowned(() => this.advance());
  }

  /** Stops reading from the peer whose message has just added that much, or was refused, until that has left the queue. */
  slow(owner: Owner | undefined, length: number): void {
    if (!owner?.pauseReading) return;
    const sender = this.senders.get(owner) ?? { bytes: 0, until: 0 };
    this.senders.set(owner, sender);
    sender.until = this.writes.added;
    if ((sender.bytes += length + WRITE_OVERHEAD) > MODEST_BYTES) sender.resume ??= owner.pauseReading();
  }

  /** Fails the writes that the store has not been handed. */
  dropWaiting(error: unknown): void {
    const { waiting } = this;
    for (let left = waiting.length; left > 0 && waiting.length > 0; left--) this.failed(this.take(), error);
    this.resumeSoon();
  }

  /** Resolves once as many writes have settled as have been added so far. One caller at a time. */
  settled(): Promise<void> {
    const { added, settled } = this.writes;
    return new Promise((resolve) => (added === settled ? resolve() : (this.awaited = { count: added, resolve })));
  }

  private hasRoomFor(bytes: number): boolean {
    const { underWay } = this;
    return underWay.writes === 0 || (underWay.writes < UNDER_WAY.writes && underWay.bytes + bytes <= UNDER_WAY.bytes);
  }

  private advance(): void {
    const { waiting, underWay, journal } = this;
    for (let write; (write = waiting.peek()) && this.hasRoomFor(write.body.length);) {
      let store: JournalStore;
      try {
        store = journal.store();
      } catch (error) {
        this.dropWaiting(error);
        break;
      }
      // A store keeps only its own writes in order, and a new connection or new limits bring a new one.
      if (store !== underWay.store && underWay.writes > 0) break;
      underWay.store = store;
      void this.send(this.take());
    }
    this.resumeSoon();
  }

  private take(): Write {
    const write = this.waiting.shift() as Write;
    this.writes.taken++;
    this.count(-costOf(write));
    return write;
  }

  private async send(write: Write): Promise<void> {
    const { underWay } = this;
    const body = typeof write.body === 'string' ? Buffer.from(write.body, 'latin1') : write.body;
    underWay.writes++;
    underWay.bytes += body.length;
    try {
      const position = await this.journal.use((store) => store.append(write.key, newTag(), body));
      if (write.outcome) write.outcome.resolve(position);
      else this.unawaited.stored();
      this.settle();
    } catch (error) {
      this.failed(write, error);
    }
    underWay.writes--;
    underWay.bytes -= body.length;
    this.advance();
  }

  private failed({ key, outcome }: Write, error: unknown): void {
    if (outcome) outcome.reject(error);
    else this.unawaited.lost(key, error);
    this.settle();
  }

  private settle(): void {
    // A turn later, when whoever waited for it has noted a loss.
    if (++this.writes.settled === this.awaited?.count) immediate(this.awaited.resolve);
  }

  private count(bytes: number): void {
    this.waitingBytes += bytes;
    this.journal.allowance.unstored += bytes;
  }

  /**
   * A peer waits for its own writes, and for other peers', but not for a job that keeps the queue long. Each is likely
   * to add as much again, so only as many resume in a turn as the queue has room for, the longest paused first.
   */
  private resumeSoon(): void {
    if (this.resuming || this.senders.size === 0) return;
    this.resuming = true;
    immediate(() => {
      const { senders, writes } = this;
      const { size } = senders;
      let expected = 0;
      for (const { bytes, until, resume } of senders.values()) if (resume && until > writes.taken) expected += bytes;
      for (const [owner, sender] of senders) {
        const { bytes, until, resume } = sender;
        if (until > writes.taken) continue;
        if (resume && expected > PAUSE_ABOVE_BYTES && writes.taken < (sender.due ??= writes.added)) continue;
        senders.delete(owner);
        if (resume) expected += bytes;
        resume?.();
      }
      this.resuming = false;
      if (senders.size < size) this.resumeSoon();
    });
  }
}
