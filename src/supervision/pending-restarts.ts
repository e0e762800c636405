import { now, schedule } from '../base/clock.js';
import { immediate } from '../base/turns.js';
import type { ExitReason } from '../process/exit.js';

/** Children that are down, and are to be started together once a wait is over. */
export interface PendingRestart<Child> {
  /** Each with the exit that it restarts after. */
  readonly children: Map<Child, ExitReason>;
  /** Whose failure it is for. */
  readonly failed: Child;
  /** Set if that failure is a start, which has yet to be put to the budget and the strategy. */
  readonly failedToStart: boolean;
  readonly dueAt: number;
  cancel(): void;
}

/**
 * The restarts that a supervisor has yet to make. They are its own, not any child's: a command about one child takes
 * that child out, and the others are started all the same.
 */
export class PendingRestarts<Child> {
  private readonly byChild = new Map<Child, PendingRestart<Child>>();

  constructor(private readonly due: (restart: PendingRestart<Child>) => void) {}

  of(child: Child): PendingRestart<Child> | undefined {
    return this.byChild.get(child);
  }

  /** It takes in any restart that shares a child with it, and waits for as long as either would. */
  add(children: Map<Child, ExitReason>, failed: Child, delay: number | 'failed to start'): void {
    const failedToStart = delay === 'failed to start';
    let dueAt = now() + (failedToStart ? 0 : delay);
    for (const earlier of new Set([...children.keys()].flatMap((child) => this.of(child) ?? []))) {
      dueAt = Math.max(dueAt, earlier.dueAt);
      for (const [child, reason] of this.take(earlier))
        if (child !== failed || !children.has(child)) children.set(child, reason);
    }
    const fire = (): unknown => children.size > 0 && this.due(restart);
    const atOnce = failedToStart && dueAt <= now();
    if (atOnce) immediate(fire);
    const cancel = schedule(atOnce ? Infinity : dueAt - now(), fire);
    const restart = { children, failed, failedToStart, dueAt, cancel };
    for (const child of children.keys()) this.byChild.set(child, restart);
  }

  /** The child is no longer to be started. */
  withdraw(child: Child): void {
    const restart = this.of(child);
    this.byChild.delete(child);
    if (restart?.children.delete(child) && restart.children.size === 0) restart.cancel();
  }

  /** Ends the wait, and gives those who were still in it. */
  take(restart: PendingRestart<Child>): Map<Child, ExitReason> {
    const children = new Map(restart.children);
    for (const child of children.keys()) this.withdraw(child);
    return children;
  }

  clear(): void {
    for (const child of [...this.byChild.keys()]) this.withdraw(child);
  }
}
