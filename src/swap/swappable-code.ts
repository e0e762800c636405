import type { SwapOptions, SwapResult } from '../api/refs.js';
import { Budget } from '../base/budget.js';
import { now } from '../base/clock.js';
import { describe, SockvisorError } from '../base/errors.js';
import {
  between,
  callable,
  deadline,
  demand,
  integer,
  interval,
  shape,
  type Check,
  type Checks,
} from '../base/options.js';
import { callingSelf, insideCallback } from '../process/caller.js';
import type { Code, Swappable } from '../process/code.js';
import type { Version } from '../process/events.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import { awaitIdle, listPaths } from '../process/sys.js';

const swapChecks = shape({
  timeout: deadline,
  share: between(0, 1),
  where: callable,
  rollbackAfter: shape({ crashes: integer(0), period: interval }, ['crashes', 'period']),
} satisfies Checks<SwapOptions>);

const versionOf = (handler: object): Version | null => (handler as { version?: Version }).version ?? null;

/** The running processes that a swap on this slot reaches. */
function membersOf(slot: Slot): Swappable[] {
  const process = slot.live;
  if (!process) return [];
  const all = 'prepareSwap' in process ? [process] : Array.from(process.children(), (child) => child.process);
  return all.filter((member): member is Swappable => member !== undefined && !member.ending);
}

/** The handler of one spec, through its swaps. A server or pool shares it with all its connections. */
export class SwappableCode implements Code {
  current: object;
  private previous: object | undefined;
  /** Whether some of the processes run another handler than `current`. */
  private onTrial = false;
  private probation: { handler: object; spend(): boolean } | undefined;
  /** The processes kept between two messages by the swap in progress, once it holds newcomers too. */
  private barrier: Set<Process> | undefined;
  private latest: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly home: Slot,
    handler: object,
    private readonly check: Check,
  ) {
    this.current = handler;
  }

  admit(process: Process): void {
    if (!this.barrier) return;
    this.barrier.add(process);
    process.mailbox.hold('swap');
  }

  /** Swaps the processes at `slot`: all of them, or one connection. All or nothing. */
  async swap(slot: Slot, next: object, options: SwapOptions = {}): Promise<SwapResult> {
    demand(this.check, next, slot.path, 'handler', 'SWAP_FAILED');
    demand(swapChecks, options, `${slot.path}: swap`);
    const { share, where, rollbackAfter, timeout } = options;
    const partial = slot !== this.home || share !== undefined || where !== undefined;
    const choose = (members: Swappable[]): Swappable[] => {
      const matching = where ? members.filter(({ path, user }) => where({ path, user })) : members;
      // Those that already run it come first, so that a larger share widens a trial.
      const ranked = [...matching.filter((m) => m.handler === next), ...matching.filter((m) => m.handler !== next)];
      return ranked.slice(0, Math.ceil(ranked.length * (share ?? 1)));
    };
    return this.inTurn(slot, () =>
      this.apply(slot, next, partial ? choose : undefined, timeout, false, () => {
        if (!partial && next !== this.current) [this.previous, this.current] = [this.current, next];
        this.onTrial = partial;
        const budget = new Budget();
        this.probation = rollbackAfter && {
          handler: next,
          spend: () => budget.spend(rollbackAfter.crashes, rollbackAfter.period),
        };
      }),
    );
  }

  /** Ends a trial, or else goes back to the handler before the last swap. */
  async rollback(slot: Slot, timeout?: number): Promise<SwapResult> {
    return this.inTurn(slot, () => {
      const whole = slot === this.home;
      const next = this.onTrial || !whole ? this.current : this.previous;
      if (!next) throw new SockvisorError('SWAP_FAILED', `${slot.path} has no earlier handler. Swap one in instead.`);
      return this.apply(slot, next, undefined, timeout, true, () => {
        if (!whole) return;
        if (!this.onTrial) [this.previous, this.current] = [undefined, next];
        this.onTrial = false;
        this.probation = undefined;
      });
    });
  }

  crashed(process: Swappable): void {
    if (this.probation?.handler !== process.handler || this.probation.spend()) return;
    this.probation = undefined;
    const warn = (detail: string): void => this.home.process?.report({ type: 'warning', detail });
    warn('Rolling back: the new handler crashed more often than rollbackAfter allows.');
    // Later, because the callback that crashed may still be on the stack.
    queueMicrotask(() => void this.rollback(this.home).catch((error) => warn(describe(error))));
  }

  versions(): Record<string, number> {
    const counts = new Map<string, number>();
    for (const { handler } of membersOf(this.home)) {
      const version = String(versionOf(handler) ?? 'none');
      counts.set(version, (counts.get(version) ?? 0) + 1);
    }
    return Object.fromEntries(counts);
  }

  get version(): Version | null {
    return versionOf(this.current);
  }

  private inTurn(slot: Slot, work: () => Promise<SwapResult>): Promise<SwapResult> {
    if (slot.live && insideCallback(slot.live, { below: true })) throw callingSelf(slot.path, 'swap');
    const result = this.latest.then(work);
    this.latest = result.catch(() => {});
    return result;
  }

  private async apply(
    slot: Slot,
    next: object,
    choose: ((members: Swappable[]) => Swappable[]) | undefined,
    timeout = 5000,
    rollback: boolean,
    committed: () => void,
  ): Promise<SwapResult> {
    const failure = (why: string, cause?: unknown): SockvisorError =>
      new SockvisorError('SWAP_FAILED', `${slot.path} keeps its handler: ${why}`, { cause });
    const chosen = choose?.(membersOf(slot));
    const targets = (): Swappable[] => (chosen ?? membersOf(slot)).filter((m) => !m.ending && m.handler !== next);
    const held = new Set<Process>();
    const until = now() + timeout;
    try {
      let members = targets();
      // Only the busy are held, so one stuck callback does not freeze the rest. Each round holds more,
      // and from the second on newcomers wait too, so the rounds come to an end.
      for (let busy; (busy = members.filter((m) => m.mailbox.busy)).length > 0; members = targets()) {
        if (held.size > 0 && !chosen) this.barrier = held;
        for (const member of busy) {
          if (!held.has(member)) member.mailbox.hold('swap');
          held.add(member);
        }
        const stuck = await awaitIdle(busy, until - now());
        if (stuck.length > 0) {
          throw failure(`a callback of ${listPaths(stuck)} outlasted ${timeout} ms. Kill it, or raise the timeout.`);
        }
      }
      const changes = members.map((member) => {
        try {
          return member.prepareSwap(next);
        } catch (error) {
          throw failure(
            `the state of ${member.path} did not migrate (${describe(error)}). Fix that, and try again.`,
            error,
          );
        }
      });
      for (const change of changes) change();
      committed();
      const result = { version: versionOf(next), processes: members.length };
      for (const member of members) {
        if (member.watchers && member.slot !== slot && member.slot.traces) {
          member.emit({ type: 'swap', ...result, processes: 1, rollback });
        }
      }
      slot.process?.report({ type: 'swap', ...result, rollback });
      return result;
    } finally {
      this.barrier = undefined;
      for (const member of held) member.mailbox.release('swap');
    }
  }
}
