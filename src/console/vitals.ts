import { now } from '../base/clock.js';
import { unowned } from '../base/owners.js';
import type { Process } from '../process/process.js';
import { JournalProcess } from '../rooms/journal/journal-process.js';
import type { AppRuntime } from '../app/runtime.js';
import type { Tree } from '../app/tree.js';

/** How one OS process is doing. Sizes are bytes, and times milliseconds. */
export interface VitalsReport {
  name: string;
  pid: number;
  rss: number;
  heap: number;
  /** The longest that the event loop was late in the last five seconds. `null` until it has been watched. */
  delay: number | null;
  /** The processes that have been in one callback for longest. */
  stuck: { path: string; duration: number; mailbox: number }[];
  /** The first of those that should be at work, and are not. `state` is a phase, `suspended`, or a journal's failure. */
  down: { path: string; state: string }[];
}

const SAMPLE_INTERVAL_MS = 50;
const DELAY_WINDOW_MS = 5000;
/** Nothing is measured once nobody has asked for this long. */
const IDLE_TIMEOUT_MS = 10_000;
const STUCK_AFTER_MS = 2000;
const MAX_LISTED = 20;

const WELL = ['running', 'open', 'standby'];

/** A server's connections come and go in the ordinary way, and a child may finish or be stopped on purpose. */
function down(tree: Tree): VitalsReport['down'] {
  const slots = tree.walk(({ live, spec }) => live !== undefined && spec.kind !== 'server');
  const found = Array.from(slots).flatMap(({ path, process, live }) => {
    const failure = live instanceof JournalProcess && live.failure;
    if (failure) return { path, state: `failing (${failure})` };
    const state = live?.mailbox.suspended ? 'suspended' : (process?.phase ?? 'stopped');
    const meant = !live && ['normal', 'shutdown'].includes(process?.ending?.reason.type ?? 'normal');
    return WELL.includes(state) || meant ? [] : { path, state };
  });
  return found.slice(0, MAX_LISTED);
}

/** Watches only while it is being read, so that it costs an app nothing otherwise. */
class Vitals {
  private timer: NodeJS.Timeout | undefined;
  private readAt = 0;
  private beats: { at: number; late: number }[] = [];
  private readonly busy = new WeakMap<Process, { turn: number; since: number }>();

  read(name: string, tree: Tree): VitalsReport {
    this.readAt = now();
    this.timer ??= unowned(() => this.watch());
    const { rss, heapUsed: heap } = process.memoryUsage();
    const delay = this.beats.length > 0 ? Math.round(Math.max(0, ...this.beats.map(({ late }) => late))) : null;
    return { name, pid: process.pid, rss, heap, delay, stuck: this.stuck(tree), down: down(tree) };
  }

  stop(): void {
    clearInterval(this.timer);
    [this.timer, this.beats] = [undefined, []];
  }

  private watch(): NodeJS.Timeout {
    let before = now();
    const beat = (): void => {
      const at = now();
      this.beats = [
        ...this.beats.filter((each) => at - each.at < DELAY_WINDOW_MS),
        { at, late: at - before - SAMPLE_INTERVAL_MS },
      ];
      // Time in which it was blocked does not count, since nobody could ask then.
      this.readAt += Math.max(0, at - before - SAMPLE_INTERVAL_MS);
      before = at;
      if (at - this.readAt > IDLE_TIMEOUT_MS) this.stop();
    };
    return setInterval(beat, SAMPLE_INTERVAL_MS).unref();
  }

  private stuck(tree: Tree): VitalsReport['stuck'] {
    const stuck: VitalsReport['stuck'] = [];
    for (const { live } of tree.walk()) {
      if (!live?.mailbox.busy) continue;
      const { slowTurns: turn, length: mailbox } = live.mailbox;
      const seen = this.busy.get(live);
      if (seen?.turn !== turn) this.busy.set(live, { turn, since: this.readAt });
      else if (this.readAt - seen.since >= STUCK_AFTER_MS)
        stuck.push({ path: live.path, duration: Math.round(this.readAt - seen.since), mailbox });
    }
    return stuck.sort((a, b) => b.duration - a.duration).slice(0, MAX_LISTED);
  }
}

const byApp = new WeakMap<AppRuntime, Vitals>();

export function vitalsOf(runtime: AppRuntime): VitalsReport {
  const vitals = byApp.get(runtime) ?? new Vitals();
  if (!byApp.has(runtime)) runtime.finalizers.push(() => vitals.stop());
  byApp.set(runtime, vitals);
  return vitals.read(runtime.nodeName, runtime.tree);
}
