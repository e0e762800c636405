import { createHash } from 'node:crypto';
import { MemoryJournal, storeOn } from './memory-store.js';
import type { JournalLimits, JournalStore } from './store.js';

/** A journal's way to its store, which outlasts the connections to a broker. */
export interface StoreLink {
  /** The largest entry that can be announced. */
  readonly maxSize: number;
  /** Called when announcements may have been missed, and the store can be reached again. */
  onOpen: () => void;
  /** Throws `BROKER_UNAVAILABLE` while it cannot be reached, and `UNSUPPORTED` if the broker has none. */
  store(limits: JournalLimits): JournalStore;
  keyOf(room: string): string;
  listen(key: string, hear: (entry: Uint8Array) => void): void;
  ignore(key: string): void;
  /** Resolves once every `listen` so far has taken effect. */
  listening(): Promise<void>;
  close(): void;
}

export function memoryLink(first: JournalLimits): StoreLink {
  const listeners = new Map<string, (entry: Uint8Array) => void>();
  const memory = new MemoryJournal(first, (key, entry) => listeners.get(key)?.(entry));
  const store = storeOn(memory);
  return {
    maxSize: Infinity,
    onOpen() {},
    store: (limits) => ((memory.limits = limits), store),
    // A digest is longer than any name that is left as it is.
    keyOf: (room) => (room.length < 64 ? room : createHash('sha256').update(room, 'utf16le').digest('hex')),
    listen: (key, hear) => void listeners.set(key, hear),
    ignore: (key) => void listeners.delete(key),
    listening: async () => {},
    close: () => memory.clear(),
  };
}
