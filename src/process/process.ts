import type { Logger } from 'pino';
import type { AnyActor } from 'xstate';
import { Calls, type Call } from '../base/calls.js';
import { now, schedule } from '../base/clock.js';
import type { Context } from '../base/contexts.js';
import { describe, isA, SockvisorError } from '../base/errors.js';
import { inContext, type Owner } from '../base/owners.js';
import { Queue } from '../base/queue.js';
import { isThenable } from '../base/thenable.js';
import { toPlain, type Json } from '../base/to-plain.js';
import { actorFor, ShownActor } from './chart-actor.js';
import { processChart, type ChartEvent, type Phase } from './chart.js';
import type { Activity, Report, TraceEvent } from './events.js';
import {
  describeExit,
  exitedError,
  KILLED,
  NORMAL,
  shouldRestart,
  type Ending,
  type ExitReason,
  type Stopping,
} from './exit.js';
import { Mailbox, type Letter } from './mailbox.js';
import type { Runtime } from './runtime.js';
import type { Slot } from './slot.js';
import { restartOf, type Kind, type LogLevel } from './spec.js';
import type { Status } from './status.js';
import { notify, observers, type Watcher } from './watchers.js';

/** A connection's id may be a peer's text. */
export const MAX_LOGGED_PATH = 1000;

/**
 * The life that every process shares. Its statechart holds the phase; the effects of a transition run after it,
 * here, so that a callback never sees a stale phase.
 *
 * It ends in three steps: `stop` begins the end, `terminate` is its last turn, and `exit` frees what it owns.
 * A crash is a stop, and `kill` goes straight to the exit.
 */
export abstract class Process {
  /** For users, there is `lendActor`. */
  readonly actor: AnyActor;
  readonly mailbox = new Mailbox(this);
  /** The owner of what its turns begin. Only a user's code has one. */
  declare readonly run?: Owner & { claim(error: unknown): { stray: boolean; context: Context } };
  /** Whether `getState`, `replaceState` and `suspend` are meant for its children, as a server's are. */
  declare readonly standsForChildren?: true;
  readonly startedAt = Math.floor(now());
  messagesIn = 0;
  messagesOut = 0;
  /** Set only while something listens, so that tracing that is off costs one branch. */
  watchers: readonly Watcher[] | undefined = undefined;
  /** Set from the moment a stop begins. */
  ending: Ending | undefined = undefined;
  /** After an exit: settles when the children that outlived it have stopped too. */
  childrenGone: Promise<void> | undefined = undefined;
  protected calls: Calls | undefined = undefined;
  private shown: ShownActor | undefined = undefined;
  private starter: { resolve(): void; reject(error: unknown): void } | undefined = undefined;
  private cancelDeadline: (() => void) | undefined = undefined;
  private monitors: Set<(reason: ExitReason) => void> | undefined = undefined;
  private history: Queue<Json> | undefined = undefined;
  private logger: Logger | undefined = undefined;

  constructor(
    readonly runtime: Runtime,
    readonly slot: Slot,
    readonly parent: Process | undefined,
    chart = processChart,
  ) {
    this.actor = actorFor(chart);
    this.shown = runtime.inspect && new ShownActor(this.actor, slot.path, runtime.inspect);
    if (slot.process) slot.restarts++;
    slot.process = this;
  }

  /** The state as `getState` gives it. */
  abstract readState(): unknown;
  /** Brings the process up. A throw fails the start. */
  protected abstract setUp(): unknown;
  /** Frees what the process owns. It runs once, on every kind of exit. */
  protected abstract onExit(reason: ExitReason): void;

  get kind(): Kind {
    return this.slot.spec.kind;
  }

  get path(): string {
    return this.slot.path;
  }

  get name(): string | undefined {
    return this.slot.ownsSpec ? this.slot.spec.name : undefined;
  }

  get user(): string | undefined {
    return undefined;
  }

  get phase(): Phase {
    return (this.actor.getSnapshot() as { value: Phase }).value;
  }

  get alive(): boolean {
    return this.ending === undefined || this.phase !== 'stopped';
  }

  get logLevel(): LogLevel | undefined {
    return this.slot.spec.logLevel ?? this.parent?.logLevel;
  }

  get log(): Logger {
    return (this.logger ??= this.baseLogger.child(
      { path: this.path.slice(0, MAX_LOGGED_PATH) },
      { level: this.logLevel },
    ));
  }

  get baseLogger(): Logger {
    return this.parent?.baseLogger ?? this.runtime.logger;
  }

  protected get startTimeout(): number {
    return this.slot.spec.startTimeout ?? 30_000;
  }

  protected get shutdown(): number {
    return this.slot.spec.shutdown ?? 10_000;
  }

  writeState(_state: unknown): void {
    throw this.unsupported('state to replace');
  }

  /** An actor for code that may subscribe to it. */
  lendActor(): AnyActor {
    if (!this.shown || this.shown.stopped) (this.shown = new ShownActor(this.actor, this.path)).actor.start();
    return this.shown.actor;
  }

  /** The slots directly below, in start order. */
  children(): Iterable<Slot> {
    return [];
  }

  child(_id: string): Slot | undefined {
    return undefined;
  }

  isIn(_room: string): boolean {
    return false;
  }

  /** Resolves once the process runs. Rejects, after it has exited, if it could not start. */
  start(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.starter = { resolve, reject };
      this.begin();
    });
  }

  /** Starts with nobody waiting, and without a promise where `setUp` needs none. */
  begin(context?: Context): void {
    this.actor.start();
    this.shown?.actor.start();
    this.refreshWatchers();
    if (this.watchers) this.emit({ type: 'start' });
    this.mailbox.offer({ run: () => this.boot(), context });
  }

  stop(reason: ExitReason, { afterStart, ...how }: Stopping = {}): void {
    if (this.ending) return;
    const starting = this.phase === 'starting';
    if (starting && afterStart) return this.mailbox.postUrgent({ run: () => this.stop(reason, how) });
    const { restarting = this.willRestart(reason), handover = false, discard } = how;
    this.ending = { reason, restarting, handover, by: now() + this.shutdown };
    this.transition('STOP');
    this.setDeadline(this.shutdown, () => this.onShutdownTimeout());
    if (discard || starting || this.mailbox.suspended) this.discardMail();
    this.mailbox.refuseHolds();
    this.mailbox.post({ run: () => this.lastTurn() });
    this.onStop(starting);
  }

  kill(how?: Pick<Stopping, 'handover'>): void {
    this.exit(KILLED, how);
  }

  /** Calls back once, at the exit. Returns the function that cancels that. */
  monitor(listener: (reason: ExitReason) => void): () => void {
    const monitors = (this.monitors ??= new Set()).add(listener);
    return () => void monitors.delete(listener);
  }

  /** `monitor` for a user, who means the process wherever it runs. */
  monitorAnywhere(listener: (reason: ExitReason) => void): () => void {
    return this.monitor(listener);
  }

  /** Settles when the process, and everything below it, is gone. */
  async gone(): Promise<void> {
    if (this.alive) await new Promise((resolve) => this.monitor(resolve));
    await this.childrenGone;
  }

  crashed(error: unknown): Promise<void> | void {
    if (!this.alive) return;
    this.reportCrash(error);
    const reason: ExitReason = { type: 'crash', error };
    if (!this.ending) return this.stop(reason, { discard: true });
    this.blame(reason);
    this.discardMail();
    this.mailbox.post({ run: () => this.lastTurn() });
  }

  /** Hands a child's exit to its parent. */
  childExited(_child: Process, _reason: ExitReason): void {}

  cast(_message: unknown): boolean {
    throw this.unsupported('cast');
  }

  call(_request: unknown, _timeout: number): Promise<unknown> {
    return Promise.reject(this.unsupported('call'));
  }

  send(_data: unknown, _options: object | undefined): boolean {
    throw this.unsupported('send');
  }

  unsupported(operation: string): SockvisorError {
    return new SockvisorError(
      'UNSUPPORTED',
      `${this.path} is a ${this.kind}, which has no ${operation}. Check the target.`,
    );
  }

  /** Queues a turn that somebody waits for. The wait ends at the timeout, or when the process does. */
  ask(timeout: number, run: (call: Call) => unknown, { system, context }: Omit<Letter, 'run'> = {}): Promise<unknown> {
    if (this.ending) return Promise.reject(exitedError(this.path, this.ending.reason));
    const late = (): string =>
      `${this.path} did not answer within ${timeout} ms. Check its status, or raise the timeout.`;
    const post = (call: Call): void =>
      this.mailbox.post({
        system,
        context,
        run() {
          call.taken = true;
          // A change that its caller was told had timed out must not happen later.
          return system && call.settled ? undefined : run(call);
        },
      });
    return (this.calls ??= new Calls()).wait(post, { timeout, late });
  }

  status(): Status {
    const { ending, history, mailbox } = this;
    const error = ending && 'error' in ending.reason && { error: describe(ending.reason.error) };
    return {
      path: this.path,
      kind: this.kind,
      name: this.name ?? null,
      phase: this.phase,
      suspended: mailbox.suspended,
      busy: mailbox.busy && this.alive,
      state: this.shownState(),
      version: null,
      restarts: this.slot.restarts,
      mailbox: mailbox.length,
      uptime: this.alive ? Math.floor(now()) - this.startedAt : 0,
      messages: { in: this.messagesIn, out: this.messagesOut },
      ...(ending && { exit: { type: ending.reason.type, ...error } }),
      ...(history && { history: history.toArray() }),
    };
  }

  /** Call it only `if (this.watchers)`, so that no event is built for nobody. */
  emit(event: Activity | Report): void {
    if (!this.watchers) return;
    const stamped: TraceEvent = { time: Date.now(), path: this.path, ...event };
    if (this.history) {
      this.history.push(toPlain(stamped));
      if (this.history.length > (this.slot.spec.history ?? 0)) this.history.shift();
    }
    notify(this.watchers, stamped, this);
  }

  report(report: Report): void {
    this.runtime.report(this, report);
    this.emit(report);
  }

  refreshWatchers(): void {
    const inherited = this.parent?.watchers;
    const own = this.slot.traces;
    if (this.slot.spec.history) this.history ??= new Queue();
    this.watchers = own && inherited ? [...inherited, ...own] : (own ?? inherited);
    if (!this.watchers?.length) this.watchers = this.history && [];
    for (const child of this.children()) child.live?.refreshWatchers();
  }

  /** Sends the statechart an event, and says whether the phase changed. */
  protected transition(type: ChartEvent): boolean {
    const from = this.phase;
    if (from === 'stopped') return false;
    this.actor.send({ type });
    const to = this.phase;
    observers.depth++;
    this.shown?.follow(type);
    observers.depth--;
    if (this.watchers && to !== from) this.emit({ type: 'phase', from, to });
    return to !== from;
  }

  /** `setUp` has succeeded. */
  protected started(): void {
    this.transition('RUN');
    this.confirmStart();
  }

  protected confirmStart(): void {
    if (this.ending) return;
    this.setDeadline(Infinity);
    this.starter?.resolve();
    this.starter = undefined;
  }

  protected limitStart(): void {
    if (this.ending || this.cancelDeadline) return;
    this.setDeadline(this.startTimeout, () => {
      const error = new SockvisorError('TIMEOUT', this.slowStart());
      this.reportCrash(error);
      this.exit({ type: 'killed', error });
    });
  }

  protected slowStart(): string {
    return `it took more than ${this.startTimeout} ms. Look at what it awaits, or raise startTimeout.`;
  }

  /** The last turn of a process that was not killed. */
  protected terminate(_reason: ExitReason): unknown {
    return undefined;
  }

  /** A stop has begun. Cuts short whatever it should not wait for. */
  protected onStop(_starting: boolean): void {}

  /** The `shutdown` deadline has passed. */
  protected onShutdownTimeout(): void {
    const detail = `Killed: it did not stop within ${this.shutdown} ms. Look at what it awaits, or raise shutdown.`;
    this.report({ type: 'warning', detail });
    this.kill();
  }

  protected shownState(): Json {
    return toPlain(this.readState());
  }

  protected reportCrash(error: unknown): void {
    const { stray, context } = this.run?.claim(error) ?? {};
    const { user } = this;
    const about = { lastMessage: toPlain(this.mailbox.subject), state: this.shownState() };
    const report = (): void =>
      this.report({ type: 'crash', error, ...about, ...(user !== undefined && { user }), ...(stray && { stray }) });
    if (context) inContext(context, report);
    else report();
  }

  protected exit(reason: ExitReason, how?: Pick<Stopping, 'handover'>): void {
    if (!this.alive) return;
    // A stop that has begun has settled what comes after it.
    const { restarting = this.willRestart(reason), handover = false }: Stopping = this.ending ?? how ?? {};
    this.ending = { reason, restarting, handover, by: 0 };
    this.transition('EXIT');
    this.setDeadline(Infinity);
    if (this.name !== undefined && this.runtime.names.get(this.name) === this) this.runtime.names.delete(this.name);
    this.mailbox.clear();
    this.calls?.reject(exitedError(this.path, reason));
    this.onExit(reason);
    this.mailbox.notifyIdlers();
    if (this.watchers) this.emit({ type: 'exit', reason });
    this.runtime.exited(this);
    this.starter?.reject(this.startError(reason));
    this.parent?.childExited(this, reason);
    for (const listener of this.monitors ?? []) listener(reason);
    this.monitors = this.starter = undefined;
  }

  private boot(): unknown {
    const { name } = this;
    const holder = name === undefined ? undefined : this.runtime.names.get(name);
    if (holder) {
      const message = `${this.path}: the name '${name}' is taken by ${holder.path}. Give one of them another name.`;
      throw new SockvisorError('NAME_TAKEN', message);
    }
    if (name !== undefined) this.runtime.names.set(name, this);
    const result = this.setUp();
    const proceed = (): void => (this.ending ? undefined : this.started());
    if (!isThenable(result)) return proceed();
    this.limitStart();
    return (async () => {
      await result;
      proceed();
    })();
  }

  private lastTurn(): unknown {
    const done = (): void => this.exit(this.ending?.reason ?? NORMAL);
    const failed = (error: unknown): void => {
      if (!this.alive) return;
      this.reportCrash(error);
      this.blame({ type: 'crash', error });
      done();
    };
    try {
      const result = this.terminate(this.ending?.reason ?? NORMAL);
      return isThenable(result) ? result.then(done, failed) : done();
    } catch (error) {
      return failed(error);
    }
  }

  /** A crash while stopping becomes the reason for the exit, unless an earlier crash is. */
  protected blame(reason: ExitReason): void {
    if (this.ending && this.ending.reason.type !== 'crash') this.ending.reason = reason;
  }

  private discardMail(): void {
    this.mailbox.clear();
    const reason = this.ending?.reason ?? NORMAL;
    this.calls?.reject(exitedError(this.path, reason), (call) => reason.type === 'crash' || !call.taken);
  }

  private willRestart(reason: ExitReason): boolean {
    return this.parent !== undefined && shouldRestart(restartOf(this.slot.spec), reason);
  }

  private setDeadline(ms: number, run?: () => void): void {
    this.cancelDeadline?.();
    this.cancelDeadline = run && schedule(ms, run);
  }

  private startError(reason: ExitReason): SockvisorError {
    const { error } = reason;
    // These already name the process that could not start, however far below it is.
    if (isA(error, SockvisorError) && ['START_FAILED', 'NAME_TAKEN'].includes(error.code)) return error;
    const why = 'error' in reason ? describe(error) : `it was stopped first (${describeExit(reason)}).`;
    return new SockvisorError('START_FAILED', `${this.path} could not start: ${why}`, { cause: error });
  }
}
