import { SockvisorError } from '../../base/errors.js';
import { Journal } from './journal.js';
import type { StoreLink } from './link.js';
import { limitsOf, type JournalSpec } from './spec.js';
import type { JournalLimits } from './store.js';

/** An app's journals, by id. */
export class Journals {
  readonly all = new Map<string, Journal>();
  log: (path: string, detail: string) => void = () => {};

  constructor(private readonly linkFor: (id: string, limits: JournalLimits) => StoreLink) {}

  /** From now on it keeps its rooms. One that was stopped goes on where it was, with these options. */
  open(spec: JournalSpec, path: string): Journal {
    const known = this.all.get(spec.id);
    if (known && known.path !== path && !known.stopped) {
      throw new SockvisorError(
        'START_FAILED',
        `${path}: the journal ${known.path} has the same id, which names what is stored. Give each its own.`,
      );
    }
    known?.run(spec, path);
    const journal =
      known ?? new Journal(spec, path, this.linkFor(spec.id, limitsOf(spec)), (from, detail) => this.log(from, detail));
    this.all.set(spec.id, journal);
    return journal;
  }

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
