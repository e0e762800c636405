import type { Position } from './entry.js';

export interface JournalLimits {
  /** Entries in each room. */
  readonly keep: number;
  /** The age of an entry. */
  readonly keepFor: number;
  /** For all rooms. The largest room gives way first, so that a busy one evicts no quiet one. */
  readonly maxBytes: number;
  /** Past it, a room is forgotten: the longest unused of those with no entry, or else of all. */
  readonly maxRooms: number;
}

/** What a room has. With no entry kept, `oldest` is one past the head. */
export interface Span {
  readonly head: Position;
  readonly oldest: number;
}

/** What an entry counts for against `maxBytes`, beyond its length. */
export const ENTRY_OVERHEAD = 64;
/** A read stops once it has this many entries, or by default this many bytes. */
export const PAGE = { entries: 256, bytes: 512 * 1024 };

/** How long a room that nobody appends to or looks at is remembered. Then nothing is left of it. */
export const roomLife = ({ keepFor }: JournalLimits): number => Math.max(keepFor, 1000);

/**
 * Where one journal's entries are kept. A key stands for a room, and is at most 64 letters, digits, `_` and `-`.
 * A method that rejects may have had its effect, but never twice.
 */
export interface JournalStore {
  /**
   * Stores the next entry, and announces the same bytes on the channel `<name>.<key>`, to this node too.
   * One node's appends to a room are stored in the order of the calls, whether or not it waits for each.
   */
  append(key: string, tag: string, body: Uint8Array): Promise<Position>;
  /** As of a moment after the call. It makes the rooms that do not exist, and keeps the others from being forgotten. */
  look(keys: readonly string[]): Promise<Span[]>;
  /** How many entries each room has. It changes nothing. */
  count(keys: readonly string[]): Promise<number[]>;
  /**
   * A page of the entries from that offset on, in order. It has none if that one is not kept. With `bytes` it is no
   * longer than that. For a first entry that is longer, it gives the length, or that entry if it has had to fetch it.
   */
  read(key: string, offset: number, bytes?: number): Promise<Uint8Array[] | number>;
  /** Forgets every room. */
  clear(): Promise<void>;
}

/** A symbol, so that it is no part of the public `BrokerConnection`, and yet survives a wrapper's spread. */
export const OPEN_STORE = Symbol.for('sockvisor.openStore.1');

/** A broker's connection that has a store. `name` is parts joined by dots, the first of them the app's prefix. */
export interface KeepsJournals {
  [OPEN_STORE](name: string, limits: JournalLimits): JournalStore;
}
