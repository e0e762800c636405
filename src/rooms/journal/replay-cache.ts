import { now } from '../../base/clock.js';
import { Line, Spot } from '../../base/line.js';
import type { Entry } from './entry.js';
import { Item } from './item.js';

export const MAX_CACHED_BYTES = 32 * 2 ** 20;
const ENTRY_TTL_MS = 5000;

interface Cached {
  readonly key: string;
  readonly item: Item;
  at: number;
}

/** Each has its body, its encoding and its frame, and the objects around those. */
const costOf = ({ item, key }: Cached): number => 3 * item.size + 4 * key.length + 1280;

/** Entries that followers who are behind may want, so that they share a read, and its encoding. */
export class ReplayCache {
  private readonly kept = new Map<string, Spot<Cached>>();
  private readonly byAge = new Line<Cached>();
  bytes = 0;

  get(room: string, offset: number): Item | undefined {
    return this.kept.get(`${offset} ${room}`)?.item.item;
  }

  add(room: string, entry: Entry): Item {
    const key = `${entry.offset} ${room}`;
    let spot = this.kept.get(key);
    if (spot?.item.item.position.tag !== entry.tag) {
      this.remove(key);
      this.kept.set(key, (spot = new Spot({ key, item: Item.of(room, entry, 'lasting'), at: 0 })));
      this.bytes += costOf(spot.item);
    }
    spot.item.at = now();
    this.byAge.add(spot);
    if (this.bytes > MAX_CACHED_BYTES) this.trim();
    return spot.item.item;
  }

  trim(): void {
    const since = now() - ENTRY_TTL_MS;
    for (let oldest; (oldest = this.byAge.first) && (oldest.at < since || this.bytes > MAX_CACHED_BYTES);) {
      this.remove(oldest.key);
    }
  }

  private remove(key: string): void {
    const spot = this.kept.get(key);
    if (!spot) return;
    spot.leave();
    this.kept.delete(key);
    this.bytes -= costOf(spot.item);
  }
}
