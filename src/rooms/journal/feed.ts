import { now } from '../../base/clock.js';
import { Queue } from '../../base/queue.js';
import { decodeEntry, type Entry, type Position } from './entry.js';
import type { Follower } from './follower.js';
import { Item } from './item.js';
import type { Reader } from './reader.js';
import type { Span } from './store.js';

/**
 * One room of a journal, on a node where it has followers. Those at its head are live, and take each entry as it is
 * announced. Whenever the head moves by anything but one step, they fall behind, and each finds its own way back.
 */
export class Feed {
  readonly followers = new Set<Follower>();
  readonly live = new Set<Follower>();
  head: Position | undefined;
  lookedAt = now();
  private reading: Promise<Item[]> | undefined;
  /** Entries that were announced during a delivery, as when a trace's sink publishes. */
  private meanwhile: Queue<Entry> | undefined;

  constructor(
    readonly room: string,
    readonly key: string,
    readonly reader: Reader,
  ) {}

  hear(bytes: Uint8Array): void {
    let entry: Entry | undefined = decodeEntry(bytes);
    if (this.meanwhile) return this.meanwhile.push(entry);
    const meanwhile = (this.meanwhile = new Queue());
    try {
      for (; entry; entry = meanwhile.shift()) this.take(entry);
    } finally {
      this.meanwhile = undefined;
    }
  }

  /** `before` is what the head was when the store was asked. If it has moved since, the answer may be the older. */
  looked({ head }: Span, before: Position | undefined): void {
    this.lookedAt = now();
    if (head.tag === this.head?.tag) return;
    if (this.head === before || (head.origin === this.head?.origin && head.offset > this.head.offset)) this.jump(head);
  }

  /** The entry at that offset, if the store has it. One read at a time, so that those who wait can share its page. */
  async fetch(offset: number, fits: (item: Item) => boolean): Promise<Item | undefined> {
    const isWanted = (item: Item): boolean => item.position.offset === offset && fits(item);
    for (let page: Item[] = []; ; page = await this.reading) {
      // A page may be too large for the cache.
      const known = [this.reader.cache.get(this.room, offset), page[0]].find((item) => item && isWanted(item));
      if (known) return known;
      if (!this.reading) break;
    }
    const [first] = await (this.reading = this.reader.read(this, offset).finally(() => (this.reading = undefined)));
    return first && isWanted(first) ? first : undefined;
  }

  private take(entry: Entry): void {
    const { head, room, live } = this;
    const follows = entry.previous === head?.tag;
    if (head && !follows && (entry.origin !== head.origin || entry.offset <= head.offset)) {
      // Either the store has begun the room again, or it is late, as when two nodes announce their own writes.
      if (entry.origin !== head.origin) this.reader.look(this).catch(() => {});
      else if (live.size < this.followers.size) this.reader.cache.add(room, entry);
      return;
    }
    const wantedLater = !follows || live.size < this.followers.size;
    const item = wantedLater ? this.reader.cache.add(room, entry) : Item.of(room, entry, 'this turn');
    if (!follows) return this.jump(item.position);
    this.head = item.position;
    for (const follower of live) if (!follower.offer(item)) follower.fallBehind(head);
  }

  private jump(to: Position): void {
    const [from, live] = [this.head, [...this.live]];
    this.head = to;
    if (from) for (const follower of live) follower.fallBehind(from);
  }
}
