import type { WorkerHandler } from '../public/callbacks.js';
import type { Deferred, Self } from '../public/self.js';
import type { Call } from '../base/calls.js';
import { describe, SockvisorError } from '../base/errors.js';
import { isEntered, runAs } from '../base/owners.js';
import { isThenable } from '../base/thenable.js';
import { toPlain, type Json } from '../base/to-plain.js';
import { enterCallback, leaveCallback } from '../process/caller.js';
import type { Code } from '../process/code.js';
import type { ExitReason } from '../process/exit.js';
import type { Status } from '../process/status.js';
import { Run } from './run.js';
import { UserProcess } from './user-process.js';

type Callback<First, Second> = ((self: never, first: First, second: Second) => unknown) | undefined;

/** A process whose behaviour is a user's handler: a worker or a connection. */
export abstract class HandlerProcess<Handler extends WorkerHandler = WorkerHandler> extends UserProcess<Handler> {
  abstract readonly self: Self;
  state: unknown = undefined;
  /** Whether `init` has succeeded, and `terminate` is still owed. */
  initialized = false;
  private answering: Call | undefined = undefined;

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
  protected invoke<First, Second>(callback: Callback<First, Second>, first: First, second?: Second): unknown {
    return this.initialized ? this.enter(callback, first, second) : undefined;
  }

  private enter<First, Second>(callback: Callback<First, Second>, first: First, second?: Second): unknown {
    if (callback === undefined) return undefined;
    const { run } = this;
    if (!isEntered(run)) return runAs(run, () => this.enter(callback, first, second));
    const outer = enterCallback(this);
    try {
      const result = callback.call(this.handler, this.self as never, first, second as Second);
      return isThenable(result) ? run.awaitCallback(result) : result;
    } finally {
      leaveCallback(outer);
    }
  }

  protected setUp(): unknown {
    const result = this.enter(this.handler.init, undefined);
    const keep = (state: unknown): void => {
      if (!this.alive) return;
      if (state !== undefined) this.state = state;
      this.initialized = true;
    };
    return isThenable(result) ? (async () => keep(await result))() : keep(result);
  }

  /** `init` may be awaiting anything, and no `terminate` is owed before it returns. */
  protected override onStop(starting: boolean): void {
    if (starting && this.ending) this.exit(this.ending.reason);
  }

  protected override terminate(reason: ExitReason): unknown {
    if (!this.initialized || !this.alive) return undefined;
    this.initialized = false;
    this.run = this.run.forTerminate();
    return this.enter(this.handler.terminate, reason);
  }

  protected onExit(_reason: ExitReason): void {
    this.releaseRun();
  }

  /** Also between two runs of a handler on one socket. */
  protected releaseRun(): void {
    this.answering = undefined;
    this.run.end();
    this.held?.end();
    if (!this.alive) return;
    this.state = undefined;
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
    return this.invoke(callback, data, room);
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
