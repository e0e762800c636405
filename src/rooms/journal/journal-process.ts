import { SockvisorError } from '../../base/errors.js';
import { NORMAL } from '../../process/exit.js';
import { Process } from '../../process/process.js';
import type { Runtime } from '../../process/runtime.js';
import { restartOf } from '../../process/spec.js';
import type { Journal } from './journal.js';
import type { Journals } from './journals.js';
import type { JournalSpec } from './spec.js';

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
    const { limits, feeds, followers, writer, reader, counts, trouble } = journal;
    const store = trouble?.message ?? journal.lastFailure ?? 'ok';
    return { store, ...limits, followedRooms: feeds.size, followers, ...writer.counts, ...counts, reads: reader.reads };
  }

  writeState(): void {
    throw this.unsupported('state to replace');
  }

  protected setUp(): void {
    const { journals } = this.runtime.rooms;
    const spec = this.slot.spec as JournalSpec;
    const { trouble } = (this.journal = journals.open(spec, this.path));
    if (trouble?.code !== 'UNSUPPORTED') return;
    journals.remove(spec.id);
    if (restartOf(spec) === 'permanent') throw new SockvisorError('START_FAILED', `${this.path}: ${trouble.message}`);
    this.report({ type: 'warning', detail: `The app goes on without it. ${trouble.message}` });
    this.stop(NORMAL, { afterStart: true });
  }

  protected terminate(): void {}

  protected onExit(): void {
    if (this.journal && !this.ending?.restarting && !this.runtime.draining) this.journal.stopped = true;
  }
}
