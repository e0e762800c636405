import type { PresenceEntry } from '../../public/app.js';
import type { PresenceChange } from '../../public/self.js';
import { ownTimer } from '../../base/clock.js';
import type { HandlerProcess } from '../../handler/handler-process.js';
import { entryOf, type Directory, type Tracked } from './directory.js';

/** The wait before a batch. It grows for as long as changes keep coming, so that a rush makes few. */
const BATCH_DELAY_MS = { least: 20, most: 1000, factor: 3 };

interface Batch {
  readonly change: PresenceChange;
  /** Of those in `joined`, the ids that were not there before. Unset for all of them. */
  readonly fresh?: ReadonlySet<string>;
}

/** Two batches as one, for a watcher that has yet to take the first. */
function combined(first: Batch, second: Batch): Batch {
  const byId = (entries: PresenceEntry[]): Map<string, PresenceEntry> =>
    new Map(entries.map((entry) => [entry.id, entry]));
  const [joined, left] = [byId(first.change.joined), byId(first.change.left)];
  const fresh = new Set(first.fresh ?? joined.keys());
  for (const entry of second.change.left) {
    joined.delete(entry.id);
    if (!fresh.delete(entry.id)) left.set(entry.id, entry);
  }
  for (const entry of second.change.joined) {
    joined.set(entry.id, entry);
    if (!left.delete(entry.id) && second.fresh?.has(entry.id)) fresh.add(entry.id);
  }
  return { change: { ...first.change, joined: [...joined.values()], left: [...left.values()] }, fresh };
}

/** One process's `watchPresence` of one room. At most one batch waits in its mailbox. */
export class Watcher {
  private waiting: Batch | undefined;

  constructor(private readonly member: HandlerProcess) {}

  tell(batch: Batch): void {
    const { member, waiting } = this;
    this.waiting = waiting ? combined(waiting, batch) : batch;
    if (waiting || member.ending) return;
    member.mailbox.post({
      run: () => {
        const change = this.waiting?.change;
        this.waiting = undefined;
        return change && member.handleInfo(change, change.room);
      },
    });
  }

  cancel(): void {
    this.waiting = undefined;
  }
}

const alike = (a: Tracked | undefined, b: Tracked | undefined): boolean =>
  a?.meta === b?.meta && a?.node === b?.node && a?.user === b?.user;

/** The watchers of one room on this node, and what has changed since they were last told. */
export class RoomWatch {
  private readonly told = new Set<Watcher>();
  private readonly newcomers = new Set<Watcher>();
  private readonly before = new Map<string, Tracked | undefined>();
  private delay = BATCH_DELAY_MS.least;
  private timer: NodeJS.Timeout | undefined;
  private ready = false;

  /** Nobody is told before `heardAll`, so that the first batch has the other nodes' entries too. */
  constructor(
    private readonly room: string,
    private readonly directory: Directory,
    heardAll: Promise<void>,
  ) {
    void heardAll.then(() => ((this.ready = true), this.flushLater()));
  }

  add(watcher: Watcher): void {
    this.newcomers.add(watcher);
    this.flushLater();
  }

  /** Says whether that was the last. */
  remove(watcher: Watcher): boolean {
    watcher.cancel();
    this.told.delete(watcher);
    this.newcomers.delete(watcher);
    if (this.told.size + this.newcomers.size > 0) return false;
    clearTimeout(this.timer);
    this.ready = false;
    return true;
  }

  changing(id: string): void {
    if (!this.before.has(id)) this.before.set(id, this.directory.shown(this.room, id));
    this.flushLater();
  }

  /** Sends what is waiting for its time. */
  hurry(): void {
    if (!this.ready || this.before.size + this.newcomers.size === 0) return;
    clearTimeout(this.timer);
    this.flush();
  }

  private flushLater(): void {
    if (this.ready) this.timer ??= ownTimer(() => this.flush(), this.delay);
  }

  private flush(): void {
    const { room, directory, before, told, newcomers } = this;
    const busy = before.size + newcomers.size > 0;
    const change: PresenceChange = { type: 'presence', room, joined: [], left: [] };
    const fresh = new Set<string>();
    for (const [id, was] of told.size > 0 ? before : []) {
      const is = directory.shown(room, id);
      if (alike(was, is)) continue;
      if (!was) fresh.add(id);
      change[is ? 'joined' : 'left'].push(entryOf((is ?? was) as Tracked));
    }
    before.clear();
    if (change.joined.length + change.left.length > 0) for (const watcher of told) watcher.tell({ change, fresh });
    if (newcomers.size > 0) {
      const everyone: Batch = { change: { ...change, joined: directory.list(room), left: [] } };
      for (const watcher of newcomers) {
        told.add(watcher);
        watcher.tell(everyone);
      }
      newcomers.clear();
    }
    this.timer = undefined;
    this.delay = busy ? Math.min(BATCH_DELAY_MS.most, this.delay * BATCH_DELAY_MS.factor) : BATCH_DELAY_MS.least;
    if (busy) this.flushLater();
  }
}
