import type { WorkerHandler } from '../public/callbacks.js';
import type { Deferred, Self } from '../public/self.js';
import type { Call } from '../base/calls.js';
import { schedule } from '../base/clock.js';
import { describe, SockvisorError } from '../base/errors.js';
import { isEntered, runAs } from '../base/owners.js';
import { isThenable } from '../base/thenable.js';
import { toPlain, type Json } from '../base/to-plain.js';
import { enterCallback, leaveCallback } from '../process/caller.js';
import type { Code } from '../process/code.js';
import { NORMAL, type ExitReason } from '../process/exit.js';
import type { Status } from '../process/status.js';
import type { CallbackName, Invocation } from '../public/middleware.js';
import { Run } from './run.js';
import { StopSignal } from './stop-signal.js';
import { UserProcess } from './user-process.js';

type Callback<First, Second> = ((self: never, first: First, second: Second) => unknown) | undefined;

/** The share of `shutdown` after which `self.signal` aborts for a callback that keeps a stop waiting. */
const INTERRUPT_SHARE = 0.8;

/** A process whose behaviour is a user's handler: a worker or a connection. */
export abstract class HandlerProcess<Handler extends WorkerHandler = WorkerHandler> extends UserProcess<Handler> {
  abstract readonly self: Self;
  state: unknown = undefined;
  /** Whether `init` has succeeded, and `terminate` is still owed. */
  initialized = false;
  /** Most handlers never ask for one. */
  stopSignal: StopSignal | undefined = undefined;
  private answering: Call | undefined = undefined;

  get signal(): AbortSignal {
    return (this.stopSignal ??= new StopSignal()).get(this.holdings.ended);
  }

  readState(): unknown {
    return this.state;
  }

  override writeState(state: unknown): void {
    this.state = state;
  }

  prepareSwap(next: object): () => void {
    const handler = next as Handler;
    let { state } = this;
    if (handler.migrate && this.initialized) {
      state = runAs(this.run, () => handler.migrate?.(this.state, this.handler.version));
      if (isThenable(state)) {
        state.then(undefined, () => {});
        throw new Error('migrate returned a promise, but must be synchronous');
      }
      if (state === undefined && this.state !== undefined) throw new Error('migrate must return the new state');
    }
    return () => {
      this.changeHandler(handler);
      this.state = state;
    };
  }

  /** A room's message, for `info`. */
  inform(message: unknown, room: string): boolean {
    return this.accept({ run: () => this.handleInfo(message, room) });
  }

  handleInfo(message: unknown, room?: string): unknown {
    return this.take('info', this.handler.info, message, room);
  }

  defer(): Deferred {
    const call = this.answering;
    if (!call) throw new SockvisorError('UNSUPPORTED', `${this.path}: defer works once, inside the call callback.`);
    this.answering = undefined;
    return Object.assign((reply: unknown) => this.reply(call, reply), { reject: call.reject });
  }

  /** An error that only says that the signal was heeded is no crash. It ends the callback, and rejects its caller. */
  excuses(error: unknown): boolean {
    if (!this.stopSignal?.caused(error)) return false;
    // Its peer has left before `init` was done.
    if (this.phase === 'starting') this.stop(NORMAL);
    else if (!this.initialized) return false;
    this.answering?.reject(error);
    return true;
  }

  join(room: string, viaInfo: boolean): boolean {
    if (!this.alive || !(this.isIn(room) || this.mayHaveRooms(this.holdings.count('room') + 1))) return false;
    this.runtime.rooms.join(this, room, viaInfo);
    return true;
  }

  /** It is about to be in that many rooms, or to track or watch that many. */
  mayHaveRooms(_count: number): boolean {
    return true;
  }

  override isIn(room: string): boolean {
    return this.held?.get('room', room) !== undefined;
  }

  override status(): Status {
    const held = this.held?.list() ?? [];
    return {
      ...super.status(),
      version: this.handler.version ?? null,
      rooms: held.flatMap((each) => (each.kind === 'room' ? each.room : [])),
      timers: held.filter(({ kind }) => kind === 'timer').length,
    };
  }

  /** Runs one of the handler's callbacks, if it has it. A connection can outlive its handler's `terminate`. */
  protected invoke<First, Second>(
    name: CallbackName,
    callback: Callback<First, Second>,
    first: First,
    second?: Second,
  ): unknown {
    return this.initialized ? this.enter(name, callback, first, second) : undefined;
  }

  private enter<First, Second>(
    name: CallbackName,
    callback: Callback<First, Second>,
    first: First,
    second?: Second,
  ): unknown {
    if (callback === undefined) return undefined;
    const { run } = this;
    if (!isEntered(run)) return this.enterAsRun(name, callback, first, second);
    const outer = enterCallback(this);
    try {
      const result =
        this.middleware === undefined
          ? callback.call(this.handler, this.self as never, first, second as Second)
          : this.enterMiddleware(name, callback, first, second);
      return isThenable(result) ? run.awaitCallback(result) : result;
    } finally {
      leaveCallback(outer);
    }
  }

  // These two are apart from `enter`, where their closures would cost every message an allocation.

  private enterAsRun<First, Second>(
    name: CallbackName,
    callback: Callback<First, Second>,
    first: First,
    second?: Second,
  ): unknown {
    return runAs(this.run, () => this.enter(name, callback, first, second));
  }

  private enterMiddleware<First, Second>(
    name: CallbackName,
    callback: Callback<First, Second>,
    first: First,
    second?: Second,
  ): unknown {
    const { self, handler } = this;
    const conn = ('upgrade' in self ? self : undefined) as Invocation['conn'];
    const about = { callback: name, message: first, room: second as string | undefined, self, conn };
    const step = (): unknown => callback?.call(handler, self as never, first, second as Second);
    return this.intercepted(this.middleware ?? [], about, name === 'call' ? this.answering : undefined, step);
  }

  protected setUp(): unknown {
    const result = this.enter('init', this.handler.init, undefined);
    const keep = (state: unknown): void => {
      if (!this.alive) return;
      if (state !== undefined) this.state = state;
      this.initialized = true;
    };
    return isThenable(result) ? (async () => keep(await result))() : keep(result);
  }

  /** `init` may be awaiting anything, and no `terminate` is owed before it returns. */
  protected override onStop(starting: boolean): void {
    if (starting && this.ending) return this.exit(this.ending.reason);
    // Its last turn is all that waits.
    if (!this.mailbox.busy && this.mailbox.length <= 1) return;
    const interrupt = (): unknown => this.initialized && this.stopSignal?.interrupt(this.run, 'all');
    this.monitor(schedule(this.shutdown * INTERRUPT_SHARE, interrupt));
  }

  protected override terminate(reason: ExitReason): unknown {
    if (!this.initialized || !this.alive) return undefined;
    this.initialized = false;
    this.run = this.run.forTerminate();
    this.stopSignal?.renew();
    return this.enter('terminate', this.handler.terminate, reason);
  }

  protected onExit(_reason: ExitReason): void {
    this.releaseRun();
  }

  /** Also between two runs of a handler on one socket. */
  protected releaseRun(): void {
    this.answering = undefined;
    this.run.end();
    this.held?.end(this.stopSignal && (() => this.stopSignal?.interrupt(this.run, 'all')));
    if (!this.alive) return;
    this.state = this.stopSignal = undefined;
    this.run = new Run(this);
    this.handler = (this.slot.code as Code).successorOf(this.handler) as Handler;
  }

  protected override shownState(): Json {
    const { handler, state } = this;
    if (!handler.formatStatus || state === undefined) return toPlain(state);
    try {
      const shown = runAs(this.runtime.observer, () => handler.formatStatus?.(state));
      if (!isThenable(shown)) return toPlain(shown);
      shown.then(undefined, () => {});
      return '[formatStatus must be synchronous]';
    } catch (error) {
      // Not the raw state instead: formatStatus is there to keep parts of it out of sight.
      return `[formatStatus threw: ${describe(error)}]`;
    }
  }

  protected handleCast(message: unknown): unknown {
    return this.take('cast', this.handler.cast, message);
  }

  private take(type: 'cast' | 'call' | 'info', callback: WorkerHandler['info'], data: unknown, room?: string): unknown {
    this.countIn(type, data);
    if (!callback) this.log.debug({ data: toPlain(data) }, `${type} with no callback`);
    return this.invoke(type, callback, data, room);
  }

  protected handleCall(call: Call, request: unknown): unknown {
    if (!this.handler.call) {
      return call.reject(new SockvisorError('UNSUPPORTED', `${this.path}: its handler has no call callback. Add one.`));
    }
    if (!this.initialized) {
      return call.reject(
        new SockvisorError('EXITED', `${this.path}: its handler has crashed. Try again once it is back.`),
      );
    }
    this.answering = call;
    const answer = (reply: unknown): void => {
      if (this.answering === call) this.reply(call, reply);
      this.answering = undefined;
    };
    const result = this.take('call', this.handler.call, request);
    return isThenable(result) ? (async () => answer(await result))() : answer(result);
  }

  private reply(call: Call, data: unknown): void {
    if (call.settled) return;
    this.messagesOut++;
    if (this.watchers) this.emit({ type: 'reply', data });
    call.resolve(data);
  }
}
