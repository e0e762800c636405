import { deferred, type Deferred } from '../../base/thenable.js';
import { decodeEntry } from './entry.js';
import type { Feed } from './feed.js';
import type { Item } from './item.js';
import type { Journal } from './journal.js';
import { ReplayCache } from './replay-cache.js';
import type { Span } from './store.js';

const MAX_LOOKS = 500;

/** One node's questions to a store. Those that come while one is on its way share the next. */
export class Reader {
  readonly cache = new ReplayCache();
  reads = 0;
  private readonly wanted = new Map<Feed, Deferred<Span>>();
  private looking = false;

  constructor(private readonly journal: Journal) {}

  /** What the store has of the room, at some moment after the call. */
  look(feed: Feed): Promise<Span> {
    const look = this.wanted.get(feed) ?? deferred<Span>();
    this.wanted.set(feed, look);
    if (!this.looking) void this.lookAtAll();
    return look.promise;
  }

  /** Puts a page in the cache, and gives its first item. */
  async read({ room, key }: Feed, offset: number): Promise<Item | undefined> {
    this.reads++;
    const entries = await this.journal.use(async (store) =>
      ((await store.read(key, offset)) as Uint8Array[]).map(decodeEntry),
    );
    return entries.map((entry) => this.cache.add(room, entry))[0];
  }

  private async lookAtAll(): Promise<void> {
    this.looking = true;
    while (this.wanted.size > 0) {
      const batch: [Feed, Deferred<Span>][] = [];
      await undefined;
      for (const each of this.wanted) if (batch.push(each) === MAX_LOOKS) break;
      // Whatever is appended after the look is then announced to this node.
      await this.journal.link.listening();
      for (const [feed] of batch) this.wanted.delete(feed);
      const before = batch.map(([{ head }]) => head);
      try {
        const spans = await this.journal.use((store) => store.look(batch.map(([{ key }]) => key)));
        batch.forEach(([feed, { resolve }], at) => {
          feed.looked(spans[at] as Span, before[at]);
          resolve(spans[at] as Span);
        });
      } catch (error) {
        for (const [, { reject }] of batch) reject(error);
      }
    }
    this.looking = false;
  }
}
