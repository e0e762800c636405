import type { AnyStateMachine } from 'xstate';
import { Belongings } from './belongings.js';
import { callingSelf, running } from './caller.js';
import type { Call } from './calls.js';
import { describe, SockvisorError } from './errors.js';
import type { ExitReason } from './exit.js';
import type { WorkerHandler } from './handler.js';
import { isThenable } from './mailbox.js';
import { anything, limit, type Checks } from './options.js';
import { toPlain, type Json } from './plain.js';
import { Process } from './process.js';
import type { Runtime } from './runtime.js';
import type { Deferred, Self } from './self.js';
import type { Slot } from './slot.js';
import type { Status } from './status.js';
import type { Code, Swappable } from './swap.js';

/** What a spec with a handler takes. */
export interface HandlerOptions<Input = unknown> {
  /** Read as `self.input`, across restarts and swaps. */
  input?: Input;
  /** With this many messages waiting, `cast` returns `false` and `call` rejects. Default 100,000. */
  maxMailbox?: number;
}

type Callback<First, Second> = ((self: never, first: First, second: Second) => unknown) | undefined;

export const MAX_MAILBOX = 100_000;
export const handlerOptionChecks: Checks<HandlerOptions> = { input: anything, maxMailbox: limit(1) };

export function mailboxFull(process: Process): SockvisorError {
  const message = `${process.path} has ${process.mailbox.length} messages waiting. Send more slowly, or raise maxMailbox.`;
  return new SockvisorError('MAILBOX_FULL', message);
}

/** A process whose behaviour is a user's handler: a worker or a connection. */
export abstract class HandlerProcess<Handler extends WorkerHandler = WorkerHandler>
  extends Process
  implements Swappable
{
  abstract readonly self: Self;
  handler: Handler;
  state: unknown = undefined;
  /** Whether `init` has succeeded, and `terminate` is still owed. */
  initialized = false;
  /** Kept by the app's rooms. */
  rooms: Set<string> | undefined = undefined;
  private owned: Belongings | undefined = undefined;
  private answering: Call | undefined = undefined;

  constructor(
    runtime: Runtime,
    slot: Slot,
    parent: Process | undefined,
    readonly settings: HandlerOptions,
    chart?: AnyStateMachine,
  ) {
    super(runtime, slot, parent, chart);
    const code = slot.code as Code;
    this.handler = code.current as Handler;
    code.admit(this);
  }

  get belongings(): Belongings {
    return (this.owned ??= new Belongings(this, !this.alive));
  }

  private get full(): boolean {
    return this.mailbox.length >= (this.settings.maxMailbox ?? MAX_MAILBOX);
  }

  readState(): unknown {
    return this.state;
  }

  writeState(state: unknown): void {
    this.state = state;
  }

  prepareSwap(next: object): () => void {
    const handler = next as Handler;
    let { state } = this;
    if (handler.migrate && this.initialized) {
      state = handler.migrate(state, this.handler.version);
      if (isThenable(state)) {
        state.then(undefined, () => {});
        throw new Error('migrate returned a promise, but must be synchronous');
      }
      if (state === undefined && this.state !== undefined) throw new Error('migrate must return the new state');
    }
    return () => {
      this.handler = handler;
      this.state = state;
    };
  }

  override cast(message: unknown): boolean {
    if (this.ending || this.full) return false;
    this.mailbox.post({ run: () => this.take('cast', this.handler.cast, message) });
    return true;
  }

  override call(request: unknown, timeout: number): Promise<unknown> {
    if (running.process === this) return Promise.reject(callingSelf(this.path, 'call'));
    if (this.full) return Promise.reject(mailboxFull(this));
    return this.ask(timeout, (call) => this.handleCall(call, request));
  }

  /** A room's message, for `info`. */
  inform(message: unknown, room: string): boolean {
    if (this.ending || this.full) return false;
    this.mailbox.post({ run: () => this.handleInfo(message, room) });
    return true;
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

  /** `self.stop`. From `init`, the start succeeds first. */
  quit(reason: ExitReason): void {
    if (this.phase === 'starting') this.mailbox.postUrgent({ run: () => this.stop(reason, { discard: true }) });
    else this.stop(reason, { discard: true });
  }

  join(room: string, viaInfo: boolean): boolean {
    if (this.alive) this.runtime.rooms.join(this, room, viaInfo);
    return this.alive;
  }

  leave(room: string): void {
    this.runtime.rooms.leave(this, room);
  }

  override isIn(room: string): boolean {
    return this.rooms?.has(room) ?? false;
  }

  override status(): Status {
    return {
      ...super.status(),
      version: this.handler.version ?? null,
      rooms: [...(this.rooms ?? [])],
      timers: this.owned?.timers ?? 0,
    };
  }

  /** Runs one of the handler's callbacks, if it has it. A connection can outlive its handler's `terminate`. */
  protected invoke<First, Second>(callback: Callback<First, Second>, first: First, second?: Second): unknown {
    return this.initialized ? this.enter(callback, first, second) : undefined;
  }

  private enter<First, Second>(callback: Callback<First, Second>, first: First, second?: Second): unknown {
    if (callback === undefined) return undefined;
    const outer = running.process;
    running.process = this;
    try {
      return callback.call(this.handler, this.self as never, first, second as Second);
    } finally {
      running.process = outer;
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
  protected override interrupt(starting: boolean): void {
    if (starting && this.ending) this.exit(this.ending.reason);
  }

  protected windDown(reason: ExitReason): unknown {
    if (!this.initialized || !this.alive) return undefined;
    this.initialized = false;
    return this.enter(this.handler.terminate, reason);
  }

  /** Also between two runs of a handler on one socket. */
  protected release(_reason: ExitReason): void {
    for (const room of this.rooms ?? []) this.leave(room);
    this.answering = undefined;
    const { owned } = this;
    if (this.alive) this.owned = undefined;
    owned?.end();
  }

  protected override shownState(): Json {
    const { handler, state } = this;
    if (!handler.formatStatus || state === undefined) return toPlain(state);
    try {
      const shown = handler.formatStatus(state);
      if (!isThenable(shown)) return toPlain(shown);
      shown.then(undefined, () => {});
      return '[formatStatus must be synchronous]';
    } catch (error) {
      // Not the raw state instead: formatStatus is there to keep parts of it out of sight.
      return `[formatStatus threw: ${describe(error)}]`;
    }
  }

  protected override reportCrash(error: unknown): void {
    super.reportCrash(error);
    this.slot.code?.crashed(this);
  }

  /** A cast, call or info is about to be handled. */
  protected taking(_message: unknown): void {}

  private take(type: 'cast' | 'call' | 'info', callback: WorkerHandler['info'], data: unknown, room?: string): unknown {
    this.messagesIn++;
    this.mailbox.subject = data;
    this.taking(data);
    if (this.watchers) this.emit({ type, data });
    if (!callback) this.log.debug({ data: toPlain(data) }, `${type} with no callback`);
    return this.invoke(callback, data, room);
  }

  private handleCall(call: Call, request: unknown): unknown {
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
