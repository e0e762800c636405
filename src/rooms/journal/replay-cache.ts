import { now } from '../../base/clock.js';
import type { Entry } from './entry.js';
import { Item } from './item.js';

/** In the bytes of entries. With their decoded and encoded forms, the memory is about four times that. */
const MAX_BYTES = 16 * 2 ** 20;
const OVERHEAD = 256;
const ENTRY_TTL_MS = 5000;

/** Entries that followers who are behind may want, so that they share a read, and its encoding. */
export class ReplayCache {
  /** The oldest first. */
  private readonly kept = new Map<string, { item: Item; size: number; at: number }>();
  private bytes = 0;

  get size(): number {
    return this.kept.size;
  }

  get(room: string, offset: number): Item | undefined {
    return this.kept.get(`${offset} ${room}`)?.item;
  }

  add(room: string, entry: Entry): Item {
    const key = `${entry.offset} ${room}`;
    const known = this.kept.get(key)?.item;
    const item = known?.position.tag === entry.tag ? known : Item.of(room, entry, 'lasting');
    const size = entry.body.length + OVERHEAD;
    this.remove(key);
    this.kept.set(key, { item, size, at: now() });
    this.bytes += size;
    if (this.bytes > MAX_BYTES) this.trim(MAX_BYTES * 0.75);
    return item;
  }

  trim(maxBytes = MAX_BYTES): void {
    const since = now() - ENTRY_TTL_MS;
    for (const [key, { at }] of this.kept) {
      if (at >= since && this.bytes <= maxBytes) return;
      this.remove(key);
    }
  }

  private remove(key: string): void {
    this.bytes -= this.kept.get(key)?.size ?? 0;
    this.kept.delete(key);
  }
}
