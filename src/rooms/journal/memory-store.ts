import { now, ownTimer } from '../../base/clock.js';
import { Queue } from '../../base/queue.js';
import { encodeEntry, newTag, type Position } from './entry.js';
import { ENTRY_OVERHEAD, PAGE, roomLife, type JournalLimits, type JournalStore, type Span } from './store.js';

interface Room {
  readonly key: string;
  head: Position;
  readonly entries: Queue<{ bytes: Buffer; at: number }>;
  bytes: number;
  usedAt: number;
}

/** Rooms whose sizes are within a factor of two. */
const sizeClass = (bytes: number): number => Math.ceil(Math.log2(bytes + 1));

/** A journal in this process's memory. Its methods answer at once, so the primary can serve its nodes from one. */
export class MemoryJournal {
  /** The longest unused first. */
  private readonly rooms = new Map<string, Room>();
  /** By `sizeClass`. Those with no entry are in the first, the longest unused first. */
  private readonly bySize: Set<Room>[] = [new Set()];
  private bytes = 0;
  private sweeping: NodeJS.Timeout | undefined;

  constructor(
    public limits: JournalLimits,
    private readonly announce: (key: string, entry: Buffer) => void,
  ) {}

  get size(): { rooms: number; bytes: number } {
    return { rooms: this.rooms.size, bytes: this.bytes };
  }

  append(key: string, tag: string, body: Uint8Array): Position {
    const room = this.use(key);
    const bytes = encodeEntry(room.head, tag, body);
    const head = (room.head = { offset: room.head.offset + 1, tag, origin: room.head.origin });
    room.entries.push({ bytes, at: room.usedAt });
    this.resize(room, bytes.length + ENTRY_OVERHEAD);
    this.trim(room);
    while (this.bytes > this.limits.maxBytes) {
      const [largest] = this.bySize.findLast((rooms) => rooms?.size > 0) as Set<Room>;
      this.dropOldest(largest as Room);
    }
    this.announce(key, bytes);
    return head;
  }

  look(keys: readonly string[]): Span[] {
    return keys.map((key) => {
      const { head, entries } = this.trim(this.use(key));
      return { head, oldest: head.offset + 1 - entries.length };
    });
  }

  count(keys: readonly string[]): number[] {
    return keys.map((key) => {
      const room = this.rooms.get(key);
      return room ? this.trim(room).entries.length : 0;
    });
  }

  read(key: string, offset: number): Buffer[] {
    const room = this.rooms.get(key);
    if (!room) return [];
    const { entries, head } = this.trim(room);
    const page: Buffer[] = [];
    const first = entries.length - (head.offset + 1 - offset);
    for (let size = 0, entry; size < PAGE.bytes && page.length < PAGE.entries; size += entry.bytes.length) {
      if (!(entry = first < 0 ? undefined : entries.peek(first + page.length))) break;
      page.push(entry.bytes);
    }
    return page;
  }

  clear(): void {
    for (const room of this.rooms.values()) this.forget(room);
    clearTimeout(this.sweeping);
    this.sweeping = undefined;
  }

  private use(key: string): Room {
    const [empty = new Set<Room>()] = this.bySize;
    const room = this.rooms.get(key) ?? this.create(key);
    room.usedAt = now();
    this.rooms.delete(key);
    this.rooms.set(key, room);
    empty.delete(room);
    if (room.bytes === 0) empty.add(room);
    this.sweeping ??= ownTimer(() => this.sweep(), Math.min(roomLife(this.limits) / 4, 10_000)).unref();
    return room;
  }

  private create(key: string): Room {
    while (this.rooms.size >= this.limits.maxRooms) {
      const [unused] = this.bySize[0]?.size ? this.bySize[0] : this.rooms.values();
      this.forget(unused as Room);
    }
    const tag = newTag();
    return { key, head: { offset: 0, tag, origin: tag }, entries: new Queue(), bytes: 0, usedAt: 0 };
  }

  private trim(room: Room): Room {
    const { keep, keepFor } = this.limits;
    const since = now() - keepFor;
    while (room.entries.length > keep || (room.entries.peek()?.at ?? Infinity) < since) this.dropOldest(room);
    return room;
  }

  private dropOldest(room: Room): void {
    this.resize(room, -((room.entries.shift()?.bytes.length ?? 0) + ENTRY_OVERHEAD));
  }

  private resize(room: Room, change: number): void {
    const [from, to] = [sizeClass(room.bytes), sizeClass((room.bytes += change))];
    this.bytes += change;
    if (from === to) return;
    this.bySize[from]?.delete(room);
    (this.bySize[to] ??= new Set()).add(room);
  }

  private forget(room: Room): void {
    this.rooms.delete(room.key);
    this.bySize[sizeClass(room.bytes)]?.delete(room);
    this.bytes -= room.bytes;
  }

  private sweep(): void {
    const since = now() - roomLife(this.limits);
    for (const room of this.rooms.values()) {
      if (room.usedAt >= since) break;
      this.forget(room);
    }
    if (this.rooms.size > 0) this.sweeping?.refresh();
    else this.sweeping = undefined;
  }
}

export function storeOn(memory: MemoryJournal): JournalStore {
  return {
    append: async (key, tag, body) => memory.append(key, tag, body),
    look: async (keys) => memory.look(keys),
    count: async (keys) => memory.count(keys),
    read: async (key, offset) => memory.read(key, offset),
    clear: async () => memory.clear(),
  };
}
