import { policyChecks, significanceProblem, type SupervisorPolicy, type SupervisorSpec } from '../public/supervisor.js';
import { backoffDelay } from '../base/backoff.js';
import { Budget, type Suspect } from '../base/budget.js';
import { now } from '../base/clock.js';
import { aborted, isA, SockvisorError } from '../base/errors.js';
import { demand, shape, withDefaults } from '../base/options.js';
import { nextTurn, paceRestart } from '../base/turns.js';
import { callingSelf, insideCallback } from '../process/caller.js';
import { describeExit, exitedError, shouldRestart, SHUTDOWN, type ExitReason, type Stopping } from '../process/exit.js';
import { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import { restartOf, type Spec } from '../process/spec.js';
import type { Status } from '../process/status.js';
import { PendingRestarts, type PendingRestart } from './pending-restarts.js';
import { affected } from './strategy.js';

/** What a supervisor knows of one child. */
export interface Child {
  readonly slot: Slot;
  /** The process whose exit it must act on. Unset for one that it stopped itself, or has dealt with. */
  watched?: Process;
  /** Stops listening to the signal that `startChild` was given. */
  unbind?: () => void;
  /** Restarts in quick succession, for `backoff`. */
  failures: number;
}

const DEFAULT_POLICY: Required<SupervisorPolicy> = {
  strategy: 'one_for_one',
  maxRestarts: 3,
  period: 5000,
  backoff: false,
  autoShutdown: 'never',
};

const STOP_BATCH = 256;

/** The swapped-in handler that made the slot's process exit, if need be by failing the start of a child. */
function suspectAt({ process, code, declared }: Slot): Suspect | undefined {
  const own = process && code?.suspect(process);
  if (own || process?.ending?.reason.type !== 'crash') return own;
  const children = [...(declared?.values() ?? [])].filter((child) => child.process?.parent === process);
  return children.map(suspectAt).find((suspect) => suspect !== undefined);
}

/** Erlang/OTP's supervisor. Every decision is a turn of its mailbox, so none overlaps another. */
export class Supervisor extends Process {
  protected readonly members = new Map<string, Child>();
  protected policy: Required<SupervisorPolicy>;
  private readonly budget = new Budget();
  private readonly pending = new PendingRestarts<Child>((due) => this.mailbox.post({ run: () => this.resume(due) }));
  private readonly launching = new Set<Process>();

  constructor(runtime: Runtime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent);
    const { strategy, maxRestarts, period, backoff, autoShutdown } = slot.spec as SupervisorSpec;
    this.policy = withDefaults(DEFAULT_POLICY, { strategy, maxRestarts, period, backoff, autoShutdown });
  }

  protected override get startTimeout(): number {
    return this.slot.spec.startTimeout ?? Infinity;
  }

  protected override get shutdown(): number {
    return this.slot.spec.shutdown ?? Infinity;
  }

  override *children(): Iterable<Slot> {
    for (const { slot } of this.members.values()) yield slot;
  }

  override child(id: string): Slot | undefined {
    return this.members.get(id)?.slot;
  }

  readState(): unknown {
    return { ...this.policy };
  }

  override writeState(policy: unknown): void {
    demand(shape(policyChecks), policy, this.path, 'state');
    this.policy = withDefaults(DEFAULT_POLICY, policy as SupervisorPolicy);
  }

  override status(): Status {
    return { ...super.status(), children: this.members.size };
  }

  override stop(reason: ExitReason, how?: Stopping): void {
    super.stop(reason, { ...how, discard: true });
  }

  override childExited(process: Process, reason: ExitReason): void {
    const child = this.members.get(process.slot.id);
    if (child?.watched !== process || this.ending) return;
    this.messagesIn++;
    this.mailbox.post({ run: () => (child.watched === process ? this.handleExit(child, reason) : undefined) });
  }

  /** Adds a child and starts it. It is stopped and removed when `signal` aborts. */
  async startChild(spec: Spec, signal?: AbortSignal): Promise<Slot> {
    this.runtime.kinds.checkSpec(spec, this.path);
    const slot = new Slot(spec, this.slot);
    const problem = significanceProblem(spec, this.policy.autoShutdown);
    if (problem) throw new SockvisorError('INVALID_SPEC', `${slot.path}: ${problem}`);
    return this.operate(async () => {
      if (signal?.aborted) throw aborted(`The start of ${slot.path}`, signal);
      this.admit(slot);
      const child = this.add(slot);
      if (signal) this.bind(child, signal);
      try {
        await this.launch(child);
      } catch (error) {
        this.remove(child);
        throw signal?.aborted ? aborted(`The start of ${slot.path}`, signal) : error;
      }
      return slot;
    });
  }

  async terminateChild(id: string): Promise<void> {
    const process = this.child(id)?.live;
    if (process && insideCallback(process, { below: true })) throw callingSelf(process.path, 'terminateChild');
    return this.operate(async () => {
      const child = this.known(id);
      this.pending.withdraw(child);
      await this.stopChild(child, false);
      this.keepDown(child);
    });
  }

  restartChild(id: string): Promise<Slot> {
    return this.operate(async () => {
      const child = this.down(id);
      await this.launch(child);
      this.pending.withdraw(child);
      return child.slot;
    });
  }

  deleteChild(id: string): Promise<void> {
    return this.operate(() => {
      const child = this.down(id);
      this.slot.declared?.delete(id);
      this.remove(child);
    });
  }

  protected async setUp(): Promise<void> {
    for (const child of this.declare((this.slot.spec as SupervisorSpec).children ?? [])) await this.launch(child);
  }

  protected override onStop(): void {
    this.pending.clear();
    for (const process of this.launching) process.stop(SHUTDOWN, { restarting: false });
  }

  protected override async terminate(): Promise<void> {
    for (const child of [...this.members.values()].reverse())
      await this.stopChild(child, this.ending?.restarting ?? false);
  }

  /** The children of a killed supervisor still stop in order, and its successor waits for that. */
  protected onExit(): void {
    this.onStop();
    this.childrenGone = this.terminate().then(() => {
      for (const child of this.members.values()) this.remove(child);
    });
  }

  /** The child that could not start has reported why. */
  protected override reportCrash(error: unknown): void {
    const passedUp = isA(error, SockvisorError) && error.code !== 'TIMEOUT' && this.members.size > 0;
    if (!passedUp) super.reportCrash(error);
  }

  override crashed(error: unknown): void {
    // A stop aborts the start of a child, which is no crash.
    if (!this.ending) void super.crashed(error);
  }

  /** Throws unless the slot may be added. */
  protected admit(slot: Slot): void {
    if (!this.members.has(slot.id)) return;
    throw new SockvisorError('ID_TAKEN', `${slot.path} exists already. Choose another id, or remove that child first.`);
  }

  /** Adds the children that the spec declares, in the slots that they had before a restart. */
  protected declare(specs: readonly Spec[]): Child[] {
    const declared = (this.slot.declared ??= new Map());
    return specs.map((spec) => {
      const slot = declared.get(spec.id) ?? new Slot(spec, this.slot);
      declared.set(spec.id, slot);
      return this.add(slot);
    });
  }

  protected add(slot: Slot): Child {
    const child = { slot, failures: 0 };
    this.members.set(slot.id, child);
    return child;
  }

  protected remove(child: Child): void {
    child.unbind?.();
    this.pending.withdraw(child);
    if (this.members.get(child.slot.id) === child) this.members.delete(child.slot.id);
    this.runtime.vacate(child.slot);
  }

  /** The child is down, and stays down. */
  protected keepDown(child: Child): void {
    this.runtime.vacate(child.slot);
    if (restartOf(child.slot.spec) === 'temporary') this.remove(child);
  }

  protected async launch(child: Child, after?: ExitReason): Promise<void> {
    // Its names and ports are free only once all that was below its predecessor has gone.
    if (child.slot.process?.childrenGone) await child.slot.process.childrenGone;
    const reserving = this.ending ? undefined : this.runtime.cluster?.reserve(child.slot);
    if (reserving) await reserving;
    if (this.ending) throw exitedError(this.path, this.ending.reason);
    const process = this.runtime.create(child.slot, this);
    child.watched = process;
    this.launching.add(process);
    try {
      if (after) {
        process.refreshWatchers();
        process.report({ type: 'restart', reason: after, restarts: child.slot.restarts });
      }
      await process.start();
    } catch (error) {
      child.watched = undefined;
      await process.gone();
      if (this.ending || !(await child.slot.remote?.giveBack())) throw error;
      await this.launch(child);
    } finally {
      this.launching.delete(process);
    }
  }

  protected async stopChild(child: Child, restarting: boolean): Promise<void> {
    child.watched = undefined;
    child.slot.process?.stop(SHUTDOWN, { restarting });
    await child.slot.process?.gone();
  }

  protected async stopChildrenTogether(): Promise<void> {
    const stops: Promise<void>[] = [];
    for (const child of [...this.members.values()]) {
      // No child waits for another, but the quick ones finish before the next batch adds to the heap.
      if (stops.push(this.stopChild(child, false)) % STOP_BATCH === 0) await nextTurn();
    }
    await Promise.all(stops);
  }

  /** Runs a request in its turn. A refusal rejects it, and does the supervisor no harm. */
  protected operate<Result>(work: () => Promise<Result> | Result): Promise<Result> {
    this.messagesIn++;
    return this.ask(Infinity, async (call) => {
      try {
        call.resolve(await work());
      } catch (error) {
        call.reject(error);
      }
      this.messagesOut++;
    }) as Promise<Result>;
  }

  private bind(child: Child, signal: AbortSignal): void {
    const abort = (): void => {
      const { process } = child.slot;
      if (process && this.launching.has(process)) process.stop(SHUTDOWN, { restarting: false });
      if (!this.ending) this.mailbox.post({ run: () => this.stopChild(child, false).then(() => this.remove(child)) });
    };
    signal.addEventListener('abort', abort, { once: true });
    child.unbind = () => signal.removeEventListener('abort', abort);
  }

  private known(id: string): Child {
    const child = this.members.get(id);
    if (child) return child;
    throw new SockvisorError('NOT_FOUND', `${this.path} has no child '${String(id)}'. children() lists those it has.`);
  }

  private down(id: string): Child {
    const child = this.known(id);
    // A sibling that was only stopped for another's restart is free to be started, or forgotten, meanwhile.
    if (!child.watched && this.pending.of(child)?.failed !== child) return child;
    throw new SockvisorError(
      'ALREADY_RUNNING',
      `${child.slot.path} is running or restarting. Use terminateChild first.`,
    );
  }

  private handleExit(child: Child, reason: ExitReason): Promise<void> | void {
    const { spec, process } = child.slot;
    child.watched = undefined;
    if (now() - (process?.startedAt ?? 0) > this.policy.period) child.failures = 0;
    if (process?.ending?.handover) return this.launch(child).catch((error) => this.retry(child, error, new Map()));
    if (shouldRestart(restartOf(spec), reason)) return this.restart(child, reason);
    child.slot.remote?.finished(reason);
    this.keepDown(child);
    if (spec.significant && this.finished()) this.stop(SHUTDOWN);
  }

  private finished(): boolean {
    if (this.policy.autoShutdown !== 'all_significant') return this.policy.autoShutdown === 'any_significant';
    return ![...this.members.values()].some(
      (other) => other.slot.spec.significant && (other.watched ?? this.pending.of(other)),
    );
  }

  private async restart(failed: Child, reason: ExitReason): Promise<void> {
    const { maxRestarts, period, backoff } = this.policy;
    if (!this.budget.spend(maxRestarts, period, suspectAt(failed.slot))) {
      const message =
        `${this.path} gave up after more than ${maxRestarts} restarts in ${period} ms; the last to exit was ` +
        `${failed.slot.path} (${describeExit(reason)}). Fix that, or raise maxRestarts.`;
      const error = new SockvisorError('GAVE_UP', message, { cause: reason.error });
      this.report({ type: 'give_up', error });
      return this.stop({ type: 'shutdown', error });
    }
    const group = affected(this.policy.strategy, this.members.values(), failed);
    const children = await this.stopForRestart(group);
    children.set(failed, reason);
    if (this.ending) return;
    if (backoff) this.pending.add(children, failed, backoffDelay(backoff === true ? {} : backoff, ++failed.failures));
    else await this.relaunch(children);
  }

  /** Stops them last first, and gives those that are to be started again. */
  private async stopForRestart(group: readonly Child[]): Promise<Map<Child, ExitReason>> {
    for (const child of group.toReversed()) {
      await this.stopChild(child, restartOf(child.slot.spec) !== 'temporary');
      if (restartOf(child.slot.spec) === 'temporary') this.remove(child);
    }
    return new Map(group.filter((child) => this.members.has(child.slot.id)).map((child) => [child, SHUTDOWN]));
  }

  /** A wait is over. Commands may have changed who is in it, and who runs. */
  private async resume(restart: PendingRestart<Child>): Promise<void> {
    const { failed, failedToStart } = restart;
    const children = this.pending.take(restart);
    const reason = children.get(failed);
    if (children.size === 0) return;
    if (failedToStart && reason) {
      // The others wait on, in case the strategy no longer counts them in.
      children.delete(failed);
      if (children.size > 0) this.pending.add(children, failed, 0);
      return this.restart(failed, reason);
    }
    if (this.policy.strategy !== 'one_for_one') {
      // Whoever has been started meanwhile, and comes after one of these, may depend on it.
      const members = [...this.members.values()];
      const early = members.slice(members.findIndex((child) => children.has(child))).filter(({ watched }) => watched);
      for (const [child, stopped] of await this.stopForRestart(early)) children.set(child, stopped);
    }
    await this.relaunch(children);
  }

  private async relaunch(children: Map<Child, ExitReason>): Promise<void> {
    const pause = paceRestart();
    if (pause) await pause;
    for (const child of children.size === 1 ? [...children.keys()] : [...this.members.values()]) {
      const reason = children.get(child);
      if (!children.delete(child)) continue;
      this.pending.withdraw(child);
      try {
        await this.launch(child, reason);
      } catch (error) {
        return this.retry(child, error, children);
      }
    }
  }

  /** In a later turn, as in OTP, so that commands get in between. `rest` were to be started after it. */
  private retry(child: Child, error: unknown, rest: Map<Child, ExitReason>): void {
    if (!this.ending) this.pending.add(rest.set(child, { type: 'crash', error }), child, 'failed to start');
  }
}
