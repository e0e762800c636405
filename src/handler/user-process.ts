import type { AnyStateMachine } from 'xstate';
import type { HandlerOptions } from '../public/callbacks.js';
import type { Call } from '../base/calls.js';
import { currentContext } from '../base/contexts.js';
import { SockvisorError } from '../base/errors.js';
import { runAs } from '../base/owners.js';
import { asCallback, callingSelf, insideCallback } from '../process/caller.js';
import type { Code, Swappable } from '../process/code.js';
import type { Letter } from '../process/mailbox.js';
import { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { CallbackName, Invocation } from '../public/middleware.js';
import { Holdings } from './holdings.js';
import { intercept, middlewareAt, type Chain } from './middleware.js';
import { Run } from './run.js';
import type { HandlerRuntime } from './runtime.js';

const MAX_MAILBOX = 100_000;

/** A process that runs a user's code, a handler or XState logic. It takes casts and calls, and can be swapped. */
export abstract class UserProcess<Handler extends object> extends Process implements Swappable {
  declare readonly runtime: HandlerRuntime;
  handler: Handler;
  override run: Run = new Run(this);
  protected readonly middleware: Chain | undefined = middlewareAt(this.slot);
  protected held: Holdings<UserProcess<object>> | undefined = undefined;

  constructor(
    runtime: HandlerRuntime,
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

  abstract prepareSwap(next: object): () => void;
  protected abstract handleCast(message: unknown): unknown;
  protected abstract handleCall(call: Call, request: unknown): unknown;

  get holdings(): Holdings<UserProcess<object>> {
    return (this.held ??= new Holdings<UserProcess<object>>(this));
  }

  private get full(): boolean {
    return this.mailbox.length >= (this.settings.maxMailbox ?? MAX_MAILBOX);
  }

  override cast(message: unknown): boolean {
    return this.accept({ run: () => this.handleCast(message), context: currentContext() });
  }

  override call(request: unknown, timeout: number): Promise<unknown> {
    if (insideCallback(this)) return Promise.reject(callingSelf(this.path, 'call'));
    if (!this.full) return this.ask(timeout, (call) => this.handleCall(call, request), { context: currentContext() });
    const message = `${this.path} has ${this.mailbox.length} messages waiting. Send more slowly, or raise maxMailbox.`;
    return Promise.reject(new SockvisorError('MAILBOX_FULL', message));
  }

  /** Queues a message that nobody waits for, and says whether there was room. */
  accept(letter: Letter): boolean {
    if (this.ending || this.full) return false;
    this.mailbox.post(letter);
    return true;
  }

  /** Runs a step of the user's code inside the middleware. `call` is the one that it answers. */
  protected intercepted(
    chain: Chain,
    about: Pick<Invocation, 'self' | 'conn' | 'room' | 'message'> & { callback: CallbackName },
    call: Call | undefined,
    step: () => unknown,
  ): unknown {
    const { run, path, kind, user } = this;
    const reject = (error: unknown): void => call?.reject(error);
    // Middleware may have awaited anything meanwhile.
    const callback = (): unknown =>
      this.run === run && this.alive ? runAs(run, () => asCallback(this, step)) : undefined;
    run.origin = undefined;
    return intercept(
      chain,
      { ...about, path, kind, user, reject, isAbort: (error) => run.isAbort(error) } as Invocation,
      callback,
      (origin) => (run.origin = origin),
    );
  }

  /** A message's turn has come. */
  protected countIn(type: 'cast' | 'call' | 'info', data: unknown): void {
    this.messagesIn++;
    this.mailbox.subject = data;
    if (this.watchers) this.emit({ type, data });
  }

  protected override reportCrash(error: unknown): void {
    const { inheritedStray } = this.run;
    super.reportCrash(error);
    if (!inheritedStray) this.slot.code?.crashed(this);
  }

  protected changeHandler(handler: Handler): void {
    this.handler = handler;
    this.run = this.run.handOver();
  }
}
