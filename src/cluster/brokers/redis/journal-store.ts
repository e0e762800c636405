import { createHash } from 'node:crypto';
import { Limiter } from '../../../base/limiter.js';
import { Queue } from '../../../base/queue.js';
import { newTag, type Position } from '../../../rooms/journal/entry.js';
import { roomLife, type JournalLimits, type JournalStore, type Span } from '../../../rooms/journal/store.js';
import { explained } from './client.js';
import type { RedisConnection } from './connection.js';
import { BATCH, keysOf, SCRIPT } from './journal-script.js';

type Argument = string | Buffer;

interface Append {
  readonly key: string;
  readonly tag: string;
  readonly body: Buffer;
  resolve(position: Position): void;
  reject(error: unknown): void;
}

const SHA = createHash('sha1').update(SCRIPT).digest('hex');
/** A call takes no more appends once it has this much. */
const BATCH_BYTES = 512 * 1024;
/** Leases and the link's pings share the connection, and wait behind these pages. */
const MAX_READS_AT_ONCE = 16;

/** Redis takes neither a fraction nor Infinity for a time to live. */
const whole = (limit: number): string => String(Math.min(Math.ceil(limit), 2 ** 50));

/** A journal on Redis Streams. */
export class RedisStore implements JournalStore {
  private readonly keys: string[];
  private readonly limits: string[];
  private readonly waiting = new Queue<Append>();
  private readonly reads = new Limiter({ count: MAX_READS_AT_ONCE });
  private sending: Promise<void> | undefined;

  constructor(
    private readonly connection: RedisConnection,
    private readonly name: string,
    limits: JournalLimits,
  ) {
    this.keys = keysOf(name);
    this.limits = [limits.keep, limits.keepFor, limits.maxBytes, limits.maxRooms, roomLife(limits)].map(whole);
  }

  append(key: string, tag: string, body: Uint8Array): Promise<Position> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ key, tag, body: Buffer.from(body.buffer, body.byteOffset, body.length), resolve, reject });
      this.sending ??= Promise.resolve().then(() => this.sendWaiting());
    });
  }

  async look(keys: readonly string[]): Promise<Span[]> {
    const replies = await this.runForRooms('look', keys, (key) => [key, newTag()]);
    return replies.map((reply) => {
      const [offset, tag = '', origin = '', oldest] = (reply as unknown[]).map(String);
      return { head: { offset: Number(offset), tag, origin }, oldest: Number(oldest) };
    });
  }

  async count(keys: readonly string[]): Promise<number[]> {
    return (await this.runForRooms('count', keys, (key) => [key])).map(Number);
  }

  async read(key: string, offset: number, bytes = Infinity): Promise<Uint8Array[] | number> {
    const page = await this.reads.run(() => this.run('read', [key, String(offset), whole(Math.floor(bytes))]));
    return typeof page[0] === 'number' ? page[0] : (page as Buffer[]);
  }

  /** The rooms are forgotten in one step, and their streams deleted in many. */
  async clear(): Promise<void> {
    await this.run('clear', []);
    let left: unknown;
    do [left] = await this.run('purge', []);
    while (Number(left) > 0);
  }

  /**
   * One call at a time, with all that has come meanwhile. With two on the wire, the first could meet NOSCRIPT, and the
   * second overtake it because another node has loaded the script in between.
   */
  private async sendWaiting(): Promise<void> {
    while (this.waiting.length > 0) {
      const batch = this.takeBatch();
      try {
        const args = batch.flatMap(({ key, tag, body }) => [key, newTag(), tag, body]);
        const replies = await this.run('append', [this.name, ...args]);
        for (const [at, { tag, resolve, reject }] of batch.entries()) {
          const reply = replies[at];
          if (Array.isArray(reply)) resolve({ offset: Number(String(reply[0])), tag, origin: String(reply[1]) });
          else reject(explained(reply));
        }
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.sending = undefined;
  }

  private takeBatch(): Append[] {
    const batch: Append[] = [];
    for (let bytes = 0; bytes < BATCH_BYTES && batch.length < BATCH;) {
      const append = this.waiting.shift();
      if (!append) break;
      batch.push(append);
      bytes += append.body.length;
    }
    return batch;
  }

  private async runForRooms(
    verb: string,
    keys: readonly string[],
    argsFor: (key: string) => string[],
  ): Promise<unknown[]> {
    const replies: unknown[] = [];
    for (let at = 0; at < keys.length; at += BATCH) {
      replies.push(...(await this.run(verb, keys.slice(at, at + BATCH).flatMap(argsFor))));
    }
    return replies;
  }

  /** After NOSCRIPT nothing has run, so sending it again doubles nothing. */
  private async run(verb: string, own: Argument[]): Promise<unknown[]> {
    const args = [verb, ...this.limits, ...own];
    try {
      return (await this.connection.run('EVALSHA', SHA, this.keys, args)) as unknown[];
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith('NOSCRIPT'))) throw error;
      return (await this.connection.run('EVAL', SCRIPT, this.keys, args)) as unknown[];
    }
  }
}
