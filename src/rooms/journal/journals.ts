import { SockvisorError } from '../../base/errors.js';
import { Allowance } from './allowance.js';
import type { Journal } from './journal.js';
import type { StoreLink } from './link.js';

/** An app's journals, by id. */
export class Journals {
  readonly all = new Map<string, Journal>();
  readonly allowance = new Allowance();

  /** Set with a broker. Otherwise each is kept in memory. */
  linkFor: ((id: string) => StoreLink) | undefined;

  constructor(readonly log: (path: string, detail: string) => void) {}

  remove(id: string): void {
    void this.all.get(id)?.close();
    this.all.delete(id);
  }

  /** The first that matches. One that has been stopped keeps its rooms, since their cursors are its own. */
  of(room: string): Journal | undefined {
    if (this.all.size === 0) return undefined;
    for (const journal of this.all.values()) if (journal.keeps(room)) return journal;
    return undefined;
  }

  demand(room: string): Journal {
    const journal = this.of(room);
    if (journal) return journal;
    throw new SockvisorError(
      'NOT_FOUND',
      `No journal keeps the room '${room.slice(0, 100)}'. Add a journal() to the tree whose rooms match it.`,
    );
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.all.values(), (journal) => journal.close()));
  }
}
