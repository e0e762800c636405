import { now, schedule } from '../base/clock.js';
import { describe, SockvisorError } from '../base/errors.js';
import type { Swappable } from '../process/code.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import { awaitIdle, listPaths } from '../process/sys.js';

/** The running processes that a swap on this slot reaches. */
export function membersOf(slot: Slot): Swappable[] {
  const process = slot.live;
  if (!process) return [];
  const all = 'prepareSwap' in process ? [process] : Array.from(process.children(), (child) => child.process);
  return all.filter((member): member is Swappable => member !== undefined && !member.ending);
}

export function swapFailed({ path }: { path: string }, why: string, cause?: unknown): SockvisorError {
  return new SockvisorError('SWAP_FAILED', `${path} keeps its handler: ${why}`, { cause });
}

export function notMigrated({ path }: Process, error: unknown): string {
  return `the state of ${path} did not migrate (${describe(error)})`;
}

/** How a changeover keeps in step with those of the other nodes. Either method throws once it has been called off. */
export interface SwapBarrier {
  /** No callback is in progress here. Gives what to wait for before looking again, unless that holds on every node. */
  meet(): Promise<void> | undefined;
  /** Every state has migrated here. Blocks until that is so on every node, so that none can go stale meanwhile. */
  vote(): void;
}

/** Gives one handler to many processes at one instant, between two messages of each, or to none of them. */
export class Changeover {
  private readonly held = new Set<Process>();
  private holdsNewcomers = false;
  private holdForOthers = 1000;

  constructor(
    private readonly slot: Slot,
    /** Unset for all, and for those that start meanwhile. */
    private readonly chosen: readonly Swappable[] | undefined,
    /** Asked again after each wait, since a guard may trip meanwhile. It may refuse. */
    private readonly target: () => object,
    private readonly barrier: SwapBarrier | undefined,
  ) {}

  /** A process is about to start. */
  admit(process: Process): void {
    if (this.holdsNewcomers) this.hold(process);
  }

  /** `commit` is called in the instant of the change, with those that changed. */
  async run<Result>(timeout: number, commit: (handler: object, changed: Swappable[]) => Result): Promise<Result> {
    const until = now() + timeout;
    try {
      for (;;) {
        const handler = this.target();
        const members = (this.chosen ?? membersOf(this.slot)).filter((m) => !m.ending && m.handler !== handler);
        const busy = members.filter(({ mailbox }) => mailbox.busy);
        if (busy.length === 0) {
          const others = this.barrier?.meet();
          if (others) {
            await this.awaitOtherNodes(others);
            continue;
          }
          const changes = members.map((member) => this.prepare(member, handler));
          this.barrier?.vote();
          for (const change of changes) change();
          return commit(handler, members);
        }
        // Only the busy are held, so one stuck callback does not freeze the rest. Each round holds more,
        // and from the second on newcomers wait too, so the rounds come to an end.
        this.holdsNewcomers = this.held.size > 0 && !this.chosen;
        for (const member of busy) this.hold(member);
        const stuck = await awaitIdle(busy, until - now());
        if (stuck.length > 0) {
          const why = `a callback of ${listPaths(stuck)} outlasted ${timeout} ms. Kill it, or raise the timeout.`;
          throw swapFailed(this.slot, why);
        }
      }
    } finally {
      this.release();
    }
  }

  /** Lets the held go on if that takes long, but only once, so that the rounds still come to an end. */
  private async awaitOtherNodes(others: Promise<void>): Promise<void> {
    const cancel = schedule(this.holdForOthers, () => ((this.holdForOthers = Infinity), this.release()));
    await others.finally(cancel);
  }

  private release(): void {
    this.holdsNewcomers = false;
    for (const member of this.held) member.mailbox.release('swap');
    this.held.clear();
  }

  private hold(process: Process): void {
    this.held.add(process);
    process.mailbox.hold('swap');
  }

  private prepare(member: Swappable, handler: object): () => void {
    try {
      return member.prepareSwap(handler);
    } catch (error) {
      throw swapFailed(this.slot, `${notMigrated(member, error)}. Fix that, and try again.`, error);
    }
  }
}
