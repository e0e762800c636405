import { backoffDelay } from '../base/backoff.js';
import { now, schedule } from '../base/clock.js';
import { unowned } from '../base/owners.js';
import type { Swappable } from '../process/code.js';
import { listPaths } from '../process/sys.js';
import { notMigrated } from './changeover.js';
import type { SwappableCode } from './swappable-code.js';

const RETRIES = { minDelay: 100, maxDelay: 5000, factor: 2 };
/** How long a callback may hold up a rollback before the log names it. */
const WARN_AFTER_MS = 5000;

/**
 * An automatic rollback. Nobody is there to try it again, so unlike a swap it is not all or nothing: each process goes
 * back as soon as it can, and one that cannot holds up no other.
 */
export class AutomaticRollback {
  private readonly startedAt = now();
  private readonly moved: Swappable[] = [];
  /** Those with a letter in their mailbox, or whose `migrate` threw, and how to stop watching each for its exit. */
  private readonly awaited = new Map<Swappable, { unwatch(): void; posted: boolean }>();
  private readonly warned = new Set<'busy' | 'migrate'>();
  private attempts = 0;
  private cancelRetry: (() => void) | undefined;
  private state: 'waiting' | 'queued' | 'done' = 'waiting';

  constructor(private readonly code: SwappableCode) {}

  /** Looks again at who is left, in its turn. */
  advance(): void {
    if (this.state !== 'waiting') return;
    this.state = 'queued';
    void unowned(() => this.code.changes.run(() => this.attempt()));
  }

  private attempt(): void {
    const stragglers = this.code.stragglers().filter((process) => process.mailbox.busy || !this.move(process));
    this.cancelRetry?.();
    this.state = stragglers.length === 0 ? 'done' : 'waiting';
    if (stragglers.length === 0) {
      for (const { unwatch } of this.awaited.values()) unwatch();
      return this.code.rolledBack(this.moved);
    }
    const busy = stragglers.filter(({ mailbox }) => mailbox.busy);
    for (const process of stragglers) this.await(process);
    if (busy.length > 0 && now() - this.startedAt >= WARN_AFTER_MS) {
      this.warnOnce('busy', `The rollback still waits for a callback of ${listPaths(busy)}. Kill it, or wait.`);
    }
    this.cancelRetry = schedule(backoffDelay(RETRIES, ++this.attempts), () => this.advance());
  }

  private await(process: Swappable): void {
    const wait = this.awaited.get(process) ?? { unwatch: process.monitor(() => this.forget(process)), posted: false };
    this.awaited.set(process, wait);
    if (wait.posted || !process.mailbox.busy) return;
    wait.posted = true;
    // Ahead of its messages, or one that always has another waiting would never be found idle.
    process.mailbox.postUrgent({ run: () => void ((wait.posted = false), this.move(process)) });
  }

  private forget(process: Swappable): void {
    this.awaited.get(process)?.unwatch();
    if (this.awaited.delete(process) && this.awaited.size === 0) this.advance();
  }

  private move(process: Swappable): boolean {
    const next = this.code.successorOf(process.handler);
    try {
      if (next !== process.handler && !process.ending) {
        process.prepareSwap(next)();
        this.moved.push(process);
      }
    } catch (error) {
      this.warnOnce(
        'migrate',
        `The rollback goes on trying: ${notMigrated(process, error)}. Kill it, or swap in a fix.`,
      );
      return false;
    }
    this.forget(process);
    return true;
  }

  private warnOnce(kind: 'busy' | 'migrate', detail: string): void {
    if (!this.warned.has(kind)) this.code.warn(detail);
    this.warned.add(kind);
  }
}
