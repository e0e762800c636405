import { deferred, type Deferred } from '../../base/thenable.js';
import { nextTurn } from '../../base/turns.js';
import { decodeEntry, type Entry } from './entry.js';
import type { Feed } from './feed.js';
import type { Item } from './item.js';
import type { Journal } from './journal.js';
import { MAX_CACHED_BYTES, type ReplayCache } from './replay-cache.js';
import { WINDOW } from './sink.js';
import { PAGE, type JournalStore, type Span } from './store.js';

const MAX_LOOKS = 500;
/** The pages of all who are behind add up to this, so that each stays in the cache until it has been used. */
const ALL_PAGES_BYTES = MAX_CACHED_BYTES / 16;

/** One node's questions to a store. Those that come while one is on its way share the next. */
export class Reader {
  reads = 0;
  private readonly wanted = new Map<Feed, Deferred<Span>>();
  /** The looks that a follower waits for, which go ahead of the routine ones. */
  private readonly awaited = new Set<Feed>();
  private looking = false;

  constructor(private readonly journal: Journal) {}

  get cache(): ReplayCache {
    return this.journal.allowance.cache;
  }

  /** What the store has of the room, at some moment after the call. */
  look(feed: Feed, routine?: 'routine'): Promise<Span> {
    const look = this.wanted.get(feed) ?? deferred<Span>();
    this.wanted.set(feed, look);
    if (!routine) this.awaited.add(feed);
    if (!this.looking) void this.lookAtAll();
    return look.promise;
  }

  /** A page from that offset on, which goes into the cache too. */
  async read({ room, key }: Feed, offset: number): Promise<Item[]> {
    const { journal } = this;
    const { reads, replays } = journal.allowance;
    // No less than a sink takes at once, so that however many are behind, none reads a page for each entry.
    const share = Math.ceil(ALL_PAGES_BYTES / (1 + replays + reads.waiting));
    for (let bytes = Math.max(WINDOW.bytes, Math.min(share, PAGE.bytes)); ;) {
      this.reads++;
      const read = async (store: JournalStore): Promise<Entry[] | number> => {
        const answer = await store.read(key, offset, bytes);
        return typeof answer === 'number' ? answer : answer.map(decodeEntry);
      };
      // A turn for each, or a store in memory would answer every read before any socket is served.
      const page = await reads.run(() => nextTurn().then(() => journal.use(read)), bytes);
      if (typeof page !== 'number') return page.map((entry) => this.cache.add(room, entry));
      bytes = page;
    }
  }

  private async lookAtAll(): Promise<void> {
    const { wanted, awaited, journal } = this;
    this.looking = true;
    while (wanted.size > 0) {
      await undefined;
      const chosen = new Set<Feed>();
      for (const feeds of [awaited, wanted.keys()]) {
        for (const feed of feeds) {
          if (chosen.size === MAX_LOOKS) break;
          chosen.add(feed);
        }
      }
      // Whatever is appended after the look is then announced to this node.
      await journal.link.listening();
      const batch = Array.from(chosen, (feed) => ({
        feed,
        before: feed.head,
        ...(wanted.get(feed) as Deferred<Span>),
      }));
      for (const feed of chosen) [wanted, awaited].forEach((feeds) => feeds.delete(feed));
      try {
        const spans = await journal.use((store) => store.look(batch.map(({ feed }) => feed.key)));
        batch.forEach(({ feed, before, resolve }, at) => {
          feed.looked(spans[at] as Span, before);
          resolve(spans[at] as Span);
        });
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.looking = false;
  }
}
