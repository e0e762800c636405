import { now, ownTimer } from '../../base/clock.js';
import { Line, Spot } from '../../base/line.js';
import { Queue } from '../../base/queue.js';
import { encodeEntry, newTag, type Position } from './entry.js';
import { ENTRY_OVERHEAD, PAGE, roomLife, type JournalLimits, type JournalStore, type Span } from './store.js';

/** A shorter entry is kept as a string, since a Buffer takes some 300 bytes beside its content. */
const MIN_BUFFER_BYTES = 1024;

class Room {
  /** Each entry, and then its time. */
  private readonly kept = new Queue<Buffer | string | number>();
  readonly byUse = new Spot<Room>(this);
  readonly bySize = new Spot<Room>(this);
  head: Position;
  bytes = 0;
  usedAt = 0;

  constructor(readonly key: string) {
    const tag = newTag();
    this.head = { offset: 0, tag, origin: tag };
  }

  get length(): number {
    return this.kept.length / 2;
  }

  get oldestAt(): number {
    return (this.kept.peek(1) as number | undefined) ?? Infinity;
  }

  entry(index: number): Buffer | string | undefined {
    return this.kept.peek(2 * index) as Buffer | string | undefined;
  }

  push(entry: Buffer): void {
    this.kept.push(entry.length < MIN_BUFFER_BYTES ? entry.toString('latin1') : entry);
    this.kept.push(Math.ceil(this.usedAt));
  }

  /** Drops the oldest entry, and gives its length. */
  shift(): number {
    const { length } = this.kept.shift() as Buffer | string;
    this.kept.shift();
    return length;
  }
}

/** Rooms whose sizes are within a factor of two. */
const sizeClass = (bytes: number): number => Math.ceil(Math.log2(bytes + 1));

/** A journal in this process's memory. Its methods answer at once, so the primary can serve its nodes from one. */
export class MemoryJournal {
  private readonly rooms = new Map<string, Room>();
  /** The longest unused first. */
  private readonly byUse = new Line<Room>();
  /** Those with no entry, the longest unused first. */
  private readonly empty = new Line<Room>();
  /** By `sizeClass`. */
  private readonly bySize = [this.empty];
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
    room.push(bytes);
    this.resize(room, bytes.length + ENTRY_OVERHEAD);
    this.trim(room);
    while (this.bytes > this.limits.maxBytes) {
      this.dropOldest(this.bySize.findLast((rooms) => rooms?.first)?.first as Room);
    }
    this.announce(key, bytes);
    return head;
  }

  look(keys: readonly string[]): Span[] {
    return keys.map((key) => {
      const { head, length } = this.trim(this.use(key));
      return { head, oldest: head.offset + 1 - length };
    });
  }

  count(keys: readonly string[]): number[] {
    return keys.map((key) => {
      const room = this.rooms.get(key);
      return room ? this.trim(room).length : 0;
    });
  }

  read(key: string, offset: number, bytes?: number): Buffer[] | number {
    const room = this.rooms.get(key);
    if (!room) return [];
    const first = this.trim(room).length - (room.head.offset + 1 - offset);
    const page: Buffer[] = [];
    for (let size = 0, entry; first >= 0 && size < (bytes ?? PAGE.bytes) && page.length < PAGE.entries;) {
      if ((entry = room.entry(first + page.length)) === undefined) break;
      if ((size += entry.length) > (bytes ?? Infinity)) return page.length > 0 ? page : entry.length;
      page.push(typeof entry === 'string' ? Buffer.from(entry, 'latin1') : entry);
    }
    return page;
  }

  clear(): void {
    for (const room of this.rooms.values()) this.forget(room);
    clearTimeout(this.sweeping);
    this.sweeping = undefined;
  }

  private use(key: string): Room {
    const room = this.rooms.get(key) ?? this.create(key);
    room.usedAt = now();
    this.byUse.add(room.byUse);
    if (room.bytes === 0) this.empty.add(room.bySize);
    this.sweeping ??= ownTimer(() => this.sweep(), Math.min(roomLife(this.limits) / 4, 10_000)).unref();
    return room;
  }

  private create(key: string): Room {
    while (this.rooms.size >= this.limits.maxRooms) this.forget(this.empty.first ?? (this.byUse.first as Room));
    // A name that was cut from a peer's message would keep all of that message alive.
    const room = new Room(JSON.parse(JSON.stringify(key)) as string);
    this.rooms.set(room.key, room);
    return room;
  }

  private trim(room: Room): Room {
    const { keep, keepFor } = this.limits;
    const since = now() - keepFor;
    while (room.length > keep || room.oldestAt < since) this.dropOldest(room);
    return room;
  }

  private dropOldest(room: Room): void {
    this.resize(room, -(room.shift() + ENTRY_OVERHEAD));
  }

  private resize(room: Room, change: number): void {
    const [from, to] = [sizeClass(room.bytes), sizeClass((room.bytes += change))];
    this.bytes += change;
    if (from !== to) (this.bySize[to] ??= new Line()).add(room.bySize);
  }

  private forget(room: Room): void {
    this.rooms.delete(room.key);
    room.byUse.leave();
    room.bySize.leave();
    this.bytes -= room.bytes;
  }

  private sweep(): void {
    const since = now() - roomLife(this.limits);
    for (let room; (room = this.byUse.first) && room.usedAt < since;) this.forget(room);
    if (this.rooms.size > 0) this.sweeping?.refresh();
    else this.sweeping = undefined;
  }
}

export function storeOn(memory: MemoryJournal): JournalStore {
  return {
    append: async (key, tag, body) => memory.append(key, tag, body),
    look: async (keys) => memory.look(keys),
    count: async (keys) => memory.count(keys),
    read: async (key, offset, bytes) => memory.read(key, offset, bytes),
    clear: async () => memory.clear(),
  };
}
