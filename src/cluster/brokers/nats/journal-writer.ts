import { now, sleep } from '../../../base/clock.js';
import { SockvisorError } from '../../../base/errors.js';
import { Limiter } from '../../../base/limiter.js';
import { Queue } from '../../../base/queue.js';
import { nextTurn } from '../../../base/turns.js';
import { encodeEntry, MAX_HEAD, type Position } from '../../../rooms/journal/entry.js';
import { PAGE } from '../../../rooms/journal/store.js';
import { refusal } from '../../refusals.js';
import type { Budget } from './journal-budget.js';
import { newRoom, type Message, type Tail } from './journal-message.js';
import type { JournalStream, NatsLink } from './journal-stream.js';
import { Turns } from './journal-turns.js';

const MAX_BATCH_BYTES = 64 * 1024;
/** A message's first line and its guard count against max_payload. */
const MESSAGE_OVERHEAD = 176;
/** An entry's own first line, and its length in the message's. */
const ENTRY_OVERHEAD = MAX_HEAD + 9;
const WRITE_TIMEOUT_MS = 10_000;
const LATE_WRITE_PAUSES_MS = [20, 100, 400];
/** A room's tail is read and then written after, so the less that waits in between, the fewer races are lost. */
const MAX_ROOMS_AT_ONCE = 128;

interface Append {
  readonly tag: string;
  readonly body: Uint8Array;
  resolve(position: Position): void;
  reject(error: unknown): void;
}

const sizeOf = ({ body }: Pick<Append, 'body'>): number => body.length + ENTRY_OVERHEAD;

/** Each room has one write under way, and what is appended meanwhile goes together in the next message. */
export class Writer {
  private readonly queues = new Map<string, Queue<Append>>();
  private readonly rooms = new Limiter({ count: MAX_ROOMS_AT_ONCE, failTogether: true });
  private readonly turns: Turns;
  private readonly batchBytes: number;

  constructor(
    private readonly name: string,
    private readonly stream: JournalStream,
    private readonly budget: Budget,
    private readonly link: NatsLink,
  ) {
    this.turns = new Turns(name, link);
    // A message is trimmed whole, so it must be a small part of the journal.
    this.batchBytes = Math.min(MAX_BATCH_BYTES, stream.limits.maxBytes / 32, link.maxMessageSize - MESSAGE_OVERHEAD);
  }

  append(key: string, tag: string, body: Uint8Array): Promise<Position> {
    return new Promise((resolve, reject) => {
      if (sizeOf({ body }) + MESSAGE_OVERHEAD > this.link.maxMessageSize) {
        const error = new Error(`an entry of ${body.length} bytes does not fit in max_payload`);
        throw refusal(error, 'Raise max_payload for the server or the account, or send smaller messages.');
      }
      const running = this.queues.get(key);
      const queue = running ?? new Queue();
      queue.push({ tag, body, resolve, reject });
      if (!running) void this.drain(key, queue);
    });
  }

  private async drain(key: string, queue: Queue<Append>): Promise<void> {
    this.queues.set(key, queue);
    // Known only from one write to the next: a stream that is made again gives the same sequences out again.
    let tail: Tail | undefined;
    while (queue.length > 0) {
      const batch: Append[] = [];
      try {
        const attempt = (): Promise<Message> => {
          const known = tail;
          tail = undefined;
          return this.store(key, known, () => this.fill(batch, queue));
        };
        const stored = await this.rooms.run(() => this.stream.use(attempt));
        tail = stored;
        const { first, head, entries } = stored;
        batch.forEach(({ tag, resolve }, at) => resolve({ offset: first + at, tag, origin: head.origin }));
        for (const entry of entries) this.link.announce(`${this.name}.${key}`, entry);
      } catch (error) {
        // The rest would only meet the same trouble, one timeout after another.
        for (const { reject } of batch) reject(error);
        while (queue.length > 0) queue.shift()?.reject(error);
      }
      // Whoever waited for one append may be about to make the next.
      if (queue.length === 0) await nextTurn();
    }
    this.queues.delete(key);
  }

  private fill(batch: Append[], queue: Queue<Append>): readonly Append[] {
    let size = batch.reduce((sum, append) => sum + sizeOf(append), 0);
    for (let next; batch.length < PAGE.entries && (next = queue.peek()); queue.shift()) {
      if ((size += sizeOf(next)) > this.batchBytes && batch.length > 0) break;
      batch.push(next);
    }
    return batch;
  }

  private async store(key: string, known: Tail | undefined, take: () => readonly Append[]): Promise<Message> {
    const admitting = this.budget.admit(take().reduce((sum, append) => sum + sizeOf(append), 0));
    await admitting;
    let tail = admitting ? undefined : known;
    for (let since = now(), losses = 0; now() - since < WRITE_TIMEOUT_MS; tail = undefined) {
      const pause = this.turns.giveWay(key, since);
      if (pause) await pause;
      const began = now();
      if (pause || !tail) tail = (await this.stream.last(key)) ?? newRoom();
      const stored = await this.write(key, tail, take());
      if (stored) return stored;
      if (++losses > 1) this.turns.ask(key, since, (now() - began) * losses + 2);
    }
    throw new SockvisorError('TIMEOUT', `other nodes kept the room busy for ${WRITE_TIMEOUT_MS} ms`);
  }

  /** Gives nothing only if it is certain that the batch is not stored, and never will be. */
  private async write(key: string, tail: Tail, batch: readonly Append[]): Promise<Message | undefined> {
    let { head } = tail;
    const entries = batch.map(({ tag, body }) => {
      const entry = encodeEntry(head, tag, body);
      head = { offset: head.offset + 1, tag, origin: head.origin };
      return entry;
    });
    let stored: Message | undefined;
    try {
      stored = await this.stream.put(key, tail, head, entries);
    } catch (error) {
      if (!(error instanceof SockvisorError && error.code === 'TIMEOUT')) throw error;
      // The guard lets it land only directly after the tail, so whatever is there settles it.
      const next = await this.soonAfter(key, tail).catch(() => undefined);
      if (next?.head.tag === head.tag) stored = next;
      else if (next?.first !== tail.head.offset + 1 || next.head.origin !== head.origin) throw error;
    }
    if (stored) this.budget.spent(stored);
    return stored;
  }

  /** A server that gets a late write together with this read may answer the read first. */
  private async soonAfter(key: string, tail: Tail): Promise<Message | undefined> {
    for (const pause of LATE_WRITE_PAUSES_MS) {
      const next = await this.stream.next(key, tail.seq + 1);
      if (next) return next;
      await sleep(pause);
    }
    return this.stream.next(key, tail.seq + 1);
  }
}
