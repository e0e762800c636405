import { decodeEntry } from './entry.js';
import type { Feed } from './feed.js';
import type { Item } from './item.js';
import { ReplayCache } from './replay-cache.js';
import type { JournalStore, Span } from './store.js';

const MAX_LOOKS = 500;

interface Look {
  readonly span: Promise<Span>;
  resolve(span: Span): void;
  reject(error: unknown): void;
}

/** What a reader needs of its journal. */
export interface Source {
  /** Rejects with an error that is fit for the user. */
  use<Result>(work: (store: JournalStore) => Promise<Result>): Promise<Result>;
  listening(): Promise<void>;
}

/** One node's questions to a store. Those that come while one is on its way share the next. */
export class Reader {
  readonly cache = new ReplayCache();
  reads = 0;
  private readonly wanted = new Map<Feed, Look>();
  private looking = false;

  constructor(private readonly source: Source) {}

  look(feed: Feed): Promise<Span> {
    let look = this.wanted.get(feed);
    if (!look) {
      let settle = {} as Omit<Look, 'span'>;
      const span = new Promise<Span>((resolve, reject) => (settle = { resolve, reject }));
      this.wanted.set(feed, (look = { span, ...settle }));
    }
    if (!this.looking) void this.lookAtAll();
    return look.span;
  }

  /** Puts a page in the cache, and gives its first item. */
  async read({ room, key }: Feed, offset: number): Promise<Item | undefined> {
    this.reads++;
    const entries = await this.source.use(async (store) => (await store.read(key, offset)).map(decodeEntry));
    return entries.map((entry) => this.cache.add(room, entry))[0];
  }

  private async lookAtAll(): Promise<void> {
    this.looking = true;
    while (this.wanted.size > 0) {
      const batch: [Feed, Look][] = [];
      await undefined;
      for (const each of this.wanted) if (batch.push(each) === MAX_LOOKS) break;
      // Whatever is appended after the look is then announced to this node.
      await this.source.listening();
      for (const [feed] of batch) this.wanted.delete(feed);
      const before = batch.map(([{ head }]) => head);
      try {
        const spans = await this.source.use((store) => store.look(batch.map(([{ key }]) => key)));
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
