import { SockvisorError } from '../../base/errors.js';
import { NORMAL } from '../../process/exit.js';
import { Process } from '../../process/process.js';
import type { Runtime } from '../../process/runtime.js';
import { restartOf } from '../../process/spec.js';
import { Journal } from './journal.js';
import type { Journals } from './journals.js';
import { memoryLink } from './link.js';
import { limitsOf, type JournalSpec } from './spec.js';

/** From now on it keeps its rooms. One that was stopped goes on where it was, with these options. */
export function openJournal({ all, linkFor, allowance, log }: Journals, spec: JournalSpec, path: string): Journal {
  const known = all.get(spec.id);
  if (known && known.path !== path && !known.stopped) {
    const message = `${path}: the journal ${known.path} has the same id, which names what is stored. Give each its own.`;
    throw new SockvisorError('START_FAILED', message);
  }
  known?.run(spec, path);
  const journal = known ?? new Journal(spec, path, linkFor?.(spec.id) ?? memoryLink(limitsOf(spec)), allowance, log);
  all.set(spec.id, journal);
  return journal;
}

/** A journal's place in the tree. What is published while it restarts, or while the app stops, is kept all the same. */
export class JournalProcess extends Process {
  declare readonly runtime: Runtime & { readonly rooms: { readonly journals: Journals }; readonly draining: boolean };
  private journal: Journal | undefined;

  /** Why messages are not being kept, if that is so. */
  get failure(): string | undefined {
    const { trouble, lastFailure, writer } = this.journal ?? {};
    return trouble?.message ?? lastFailure ?? (writer?.owesGaps ? 'its store does not take messages' : undefined);
  }

  readState(): unknown {
    const { journal } = this;
    if (!journal) return undefined;
    const { limits, feeds, figures, reader, trouble, allowance } = journal;
    const store = trouble?.message ?? journal.lastFailure ?? 'ok';
    const held = { unstored: allowance.unstored, cached: allowance.cache.bytes, mailed: allowance.mailed };
    return { store, ...limits, followedRooms: feeds.size, ...figures, reads: reader.reads, held };
  }

  protected setUp(): void {
    const { journals } = this.runtime.rooms;
    const spec = this.slot.spec as JournalSpec;
    const { trouble } = (this.journal = openJournal(journals, spec, this.path));
    if (trouble?.code !== 'UNSUPPORTED') return;
    journals.remove(spec.id);
    if (restartOf(spec) === 'permanent') throw new SockvisorError('START_FAILED', `${this.path}: ${trouble.message}`);
    this.report({ type: 'warning', detail: `The app goes on without it. ${trouble.message}` });
    this.stop(NORMAL, { afterStart: true });
  }

  protected onExit(): void {
    if (this.journal && !this.ending?.restarting && !this.runtime.draining) this.journal.stopped = true;
  }
}
