import type { AnyActor, AnyActorLogic, AnyEventObject } from 'xstate';
import type { ActorSpec } from '../public/actor.js';
import type { Call } from '../base/calls.js';
import { SockvisorError } from '../base/errors.js';
import { demand, is, isObject } from '../base/options.js';
import { runAfresh } from '../base/owners.js';
import { isThenable } from '../base/thenable.js';
import { toPlain, type Json } from '../base/to-plain.js';
import { versionOf } from '../process/code.js';
import { NORMAL } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { HandlerRuntime } from '../handler/runtime.js';
import { UserProcess } from '../handler/user-process.js';
import { ActorSystem } from './actor-system.js';
import { LiveLogic, type AnySnapshot } from './live-logic.js';
import { checkKinds } from './swap-logic.js';

const checkEvent = is('an object with a type', (value) => isObject(value) && typeof value.type === 'string');

/** XState's own events finish an invoked actor, fire a delay or stop the actor. */
const isInternal = (event: unknown): boolean =>
  String((event as Partial<AnyEventObject> | undefined)?.type).startsWith('xstate.');

/** Runs a user's logic as a root actor of its own, so that its errors reach nothing but its supervisor. */
export class ActorProcess extends UserProcess<AnyActorLogic> {
  inner: AnyActor | undefined;
  private readonly system = new ActorSystem(this);

  constructor(runtime: HandlerRuntime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent, slot.spec as ActorSpec);
  }

  private get snapshot(): AnySnapshot | undefined {
    return this.inner?.getSnapshot() as AnySnapshot | undefined;
  }

  override lendActor(): AnyActor {
    return this.inner ?? super.lendActor();
  }

  readState(): unknown {
    return this.snapshot?.context;
  }

  override writeState(context: unknown): void {
    this.system.step(() => this.inner && LiveLogic.of(this.inner)?.change((snapshot) => ({ ...snapshot, context })));
  }

  prepareSwap(next: object): () => void {
    const logic = next as AnyActorLogic;
    checkKinds(this.handler, logic);
    const change = this.snapshot?.status === 'active' ? this.system.prepareSwap(logic) : undefined;
    return () => {
      this.changeHandler(logic);
      change?.();
    };
  }

  override cast(event: unknown): boolean {
    demand(checkEvent, event, this.path, 'an event');
    return !isInternal(event) && super.cast(event);
  }

  override async call(event: unknown, timeout: number): Promise<unknown> {
    demand(checkEvent, event, this.path, 'an event');
    if (isInternal(event))
      throw new SockvisorError(
        'INVALID_ARGUMENT',
        `${this.path}: events named xstate.* are XState's own. Use another type.`,
      );
    return super.call(event, timeout);
  }

  override status(): Status {
    return { ...super.status(), version: versionOf(this.handler) };
  }

  protected setUp(): void {
    const inner = this.system.createRoot(this.handler);
    this.inner = inner;
    const ended = (run: () => void): void => this.mailbox.postUrgent({ run });
    inner.subscribe({
      error: (error) => ended(() => this.crashed(error)),
      complete: () => this.ending ?? ended(() => this.stop(NORMAL, { discard: true })),
    });
    inner.start();
    if (this.snapshot?.status === 'error') throw this.snapshot.error;
  }

  /** Has an event from a timer or an invoked actor wait in the mailbox. Only XState's own go past `maxMailbox`. */
  postInternal(event: AnyEventObject, deliver: () => unknown): boolean {
    const letter = { run: () => ((this.mailbox.subject = event), void deliver()) };
    if (!isInternal(event)) return this.accept(letter);
    if (!this.ending) this.mailbox.post(letter);
    return !this.ending;
  }

  protected onExit(): void {
    this.run.end();
    runAfresh(this.run, () => this.system.stop());
    this.held?.end();
  }

  protected override shownState(): Json {
    return toPlain({ value: this.snapshot?.value, context: this.snapshot?.context });
  }

  protected handleCast(event: unknown): unknown {
    return this.deliver('cast', event, undefined);
  }

  /** The reply is the snapshot after the event. */
  protected handleCall(call: Call, event: unknown): unknown {
    const answer = (reply: unknown): void => (this.messagesOut++, call.resolve(reply));
    const result = this.deliver('call', event, call);
    return this.middleware && isThenable(result) ? result.then(answer) : answer(result);
  }

  private deliver(type: 'cast' | 'call', event: unknown, call: Call | undefined): unknown {
    this.countIn(type, event);
    const send = (): unknown => {
      this.system.send(event as AnyEventObject);
      if (this.snapshot?.status === 'error') throw this.snapshot.error;
      return call && this.snapshot;
    };
    if (!this.middleware) return send();
    const about = { callback: type, message: event, self: undefined, conn: undefined, room: undefined };
    const result = this.intercepted(this.middleware, about, call, send);
    return isThenable(result) ? this.run.awaitCallback(result) : result;
  }
}
