import type { SwapOptions, SwapResult } from '../public/refs.js';
import { Budget, type Suspect } from '../base/budget.js';
import { SockvisorError } from '../base/errors.js';
import { OneAtATime } from '../base/one-at-a-time.js';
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
import { versionOf, type Code, type Swappable } from '../process/code.js';
import type { Version } from '../process/events.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import { Changeover, membersOf, swapFailed, type SwapBarrier } from './changeover.js';
import { AutomaticRollback } from './automatic-rollback.js';
import * as versions from './versions.js';
import { isOwnFailure } from '../process/exit.js';

const SWAP_TIMEOUT_MS = 5000;

const swapChecks = shape({
  timeout: deadline,
  share: between(0, 1),
  where: callable,
  rollbackAfter: shape({ crashes: integer(0), period: interval }, ['crashes', 'period']),
} satisfies Checks<SwapOptions>);

interface Guard {
  readonly rollbackAfter: NonNullable<SwapOptions['rollbackAfter']>;
  /** Counts a crash, and says whether it is allowed. */
  spend(): boolean;
}

function guardFor(rollbackAfter: Guard['rollbackAfter']): Guard {
  const budget = new Budget();
  return { rollbackAfter, spend: () => budget.spend(rollbackAfter.crashes, rollbackAfter.period) };
}

/** What the swaps of a spec have left, apart from trials. It is all that a node which starts later needs. */
export interface Lineage<Handler> {
  readonly current: Handler;
  readonly previous?: Handler;
  readonly rollbackAfter?: SwapOptions['rollbackAfter'];
}

function choose(members: Swappable[], next: object, { share = 1, where }: SwapOptions): Swappable[] {
  const matching = where ? members.filter(({ path, user }) => where({ path, user })) : members;
  // Those that already run it come first, so that a larger share widens a trial.
  const ranked = [...matching.filter((m) => m.handler === next), ...matching.filter((m) => m.handler !== next)];
  return ranked.slice(0, Math.ceil(ranked.length * share));
}

/** The handler of one spec, through its swaps. A server or pool shares it with all its connections. */
export class SwappableCode implements Code {
  /** Hears of each handler whose guard trips. */
  onTrip: ((handler: object) => void) | undefined;
  private state: versions.Versions<Guard>;
  /** The armed handler that crashed a process. */
  private readonly culprits = new WeakMap<Process, object>();
  private changeover: Changeover | undefined;
  private automaticRollback: AutomaticRollback | undefined;
  readonly changes = new OneAtATime();

  constructor(
    readonly home: Slot,
    /** The spec's own. */
    readonly original: object,
    private readonly check: Check,
  ) {
    this.state = versions.initial(original);
  }

  get current(): object {
    return this.state.current.handler;
  }

  get version(): Version | null {
    return versionOf(this.current);
  }

  get lineage(): Lineage<object> {
    const { current, previous } = this.state;
    return { current: current.handler, previous, rollbackAfter: current.guard?.rollbackAfter };
  }

  /** Whether `rollback` would end trials, rather than go back. */
  get mixed(): boolean {
    return versions.isMixed(this.state);
  }

  get hasTrial(): boolean {
    return versions.hasTrial(this.state);
  }

  /** Before any process has started. */
  inherit({ current, previous, rollbackAfter }: Lineage<object>): void {
    demand(this.check, current, this.home.path, 'handler', 'SWAP_FAILED');
    this.state = {
      current: { handler: current, guard: rollbackAfter && guardFor(rollbackAfter) },
      previous,
      others: [],
    };
  }

  versions(): Record<string, number> {
    const counts = new Map<string, number>();
    for (const { handler } of membersOf(this.home)) {
      const version = String(versionOf(handler) ?? 'none');
      counts.set(version, (counts.get(version) ?? 0) + 1);
    }
    return Object.fromEntries(counts);
  }

  admit(process: Process): void {
    this.changeover?.admit(process);
  }

  successorOf(handler: object): object {
    return versions.isRejected(this.state, handler) ? this.current : handler;
  }

  /** Swaps the processes at `slot`: all of them, or one connection. All or nothing. */
  async swap(slot: Slot, next: object, options: SwapOptions = {}, barrier?: SwapBarrier): Promise<SwapResult> {
    demand(this.check, next, slot.path, 'handler', 'SWAP_FAILED');
    demand(swapChecks, options, `${slot.path}: swap`);
    const { share, where, rollbackAfter, timeout = SWAP_TIMEOUT_MS } = options;
    const partial = slot !== this.home || share !== undefined || where !== undefined;
    const knowingly = versions.isRejected(this.state, next);
    const target = (): object => {
      if (knowingly || !versions.isRejected(this.state, next)) return next;
      throw swapFailed(slot, 'the new one was rolled back for its crashes while this swap waited. Look at the log.');
    };
    return this.request(slot, () => {
      this.changeover = new Changeover(
        slot,
        partial ? choose(membersOf(slot), next, options) : undefined,
        target,
        barrier,
      );
      return this.changeover.run(timeout, (_, changed) => {
        const guard = rollbackAfter && guardFor(rollbackAfter);
        this.state = partial
          ? versions.tried(this.state, next, new Set(membersOf(this.home).map(({ handler }) => handler)), guard)
          : versions.swapped(this.state, next, guard);
        return this.announce(slot, next, changed, { rollback: false });
      });
    });
  }

  /** Ends the trials, or else goes back to the handler before the last swap. A trial on any node counts. */
  async rollback(
    slot: Slot,
    timeout = SWAP_TIMEOUT_MS,
    nodes?: { barrier: SwapBarrier; mixed: boolean },
  ): Promise<SwapResult> {
    return this.request(slot, () => {
      const whole = slot === this.home;
      const back = whole && !(nodes?.mixed ?? this.mixed);
      const { previous } = this.state;
      if (back && !previous) {
        throw new SockvisorError('SWAP_FAILED', `${slot.path} has no earlier handler. Swap one in instead.`);
      }
      this.changeover = new Changeover(
        slot,
        undefined,
        () => (back && previous ? previous : this.current),
        nodes?.barrier,
      );
      return this.changeover.run(timeout, (handler, changed) => {
        if (whole) this.state = versions.rolledBack(this.state, handler);
        return this.announce(slot, handler, changed, { rollback: true });
      });
    });
  }

  crashed(process: Swappable): void {
    const { handler } = process;
    const guard = versions.guardOf(this.state, handler);
    if (guard || versions.isRejected(this.state, handler)) this.culprits.set(process, handler);
    if (guard?.spend() === false) this.trip(handler, 'the new handler crashed more often than rollbackAfter allows');
  }

  suspect(process: Process): Suspect | undefined {
    const handler = this.culprits.get(process);
    // It may have got over that crash, and ended for another reason.
    if (!handler || !isOwnFailure(process.ending?.reason)) return undefined;
    const armed = (): boolean => versions.guardOf(this.state, handler) !== undefined;
    const gone = (): boolean => handler !== this.current && !armed();
    return { gone, remove: () => this.trip(handler, 'a supervisor was about to give up on the new handler') };
  }

  /** Whoever starts from now on has the older handler. Those that run follow in their turn. */
  trip(handler: object, why: string): void {
    if (!versions.guardOf(this.state, handler)) return;
    this.state = versions.tripped(this.state, handler);
    this.onTrip?.(handler);
    if (handler === this.current) return this.warn(`Not rolling back, since there is no earlier handler: ${why}.`);
    this.warn(`Rolling back: ${why}.`);
    (this.automaticRollback ??= new AutomaticRollback(this)).advance();
  }

  /** The processes that run a rejected handler. */
  stragglers(): Swappable[] {
    return membersOf(this.home).filter(({ handler }) => versions.isRejected(this.state, handler));
  }

  /** No straggler is left. */
  rolledBack(moved: Swappable[]): void {
    // Otherwise a swap or rollback has overtaken it.
    const wasNeeded = versions.isLeaving(this.state);
    this.automaticRollback = undefined;
    this.state = versions.left(this.state);
    if (wasNeeded) this.announce(this.home, this.current, moved, { rollback: true });
  }

  warn(detail: string): void {
    this.home.process?.report({ type: 'warning', detail });
  }

  private announce(slot: Slot, handler: object, changed: Swappable[], { rollback }: { rollback: boolean }): SwapResult {
    const result = { version: versionOf(handler), processes: changed.length };
    for (const member of changed) {
      if (member.watchers && member.slot !== slot && member.slot.traces) {
        member.emit({ type: 'swap', ...result, processes: 1, rollback });
      }
    }
    slot.process?.report({ type: 'swap', ...result, rollback });
    return result;
  }

  private request(slot: Slot, work: () => Promise<SwapResult>): Promise<SwapResult> {
    if (slot.live && insideCallback(slot.live, { below: true })) throw callingSelf(slot.path, 'swap');
    return this.changes.run(() => work().finally(() => (this.changeover = undefined)));
  }
}

export function swappableAt({ code, path, process }: Slot): SwappableCode {
  if (code instanceof SwappableCode) return code;
  throw new SockvisorError(
    'SWAP_FAILED',
    `${path} is a ${process?.kind}, which has no handler. Swap ${process?.kind === 'worker' ? 'a process that has one' : 'one of its children'}.`,
  );
}
