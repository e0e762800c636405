import {
  createActor,
  StateMachine,
  type AnyActor,
  type AnyActorLogic,
  type AnyActorRef,
  type AnyActorScope,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type Snapshot,
} from 'xstate';
import type { ActorSpec } from '../api/actor.js';
import type { Call } from '../base/calls.js';
import { demand, is, isObject } from '../base/options.js';
import { toPlain, type Json } from '../base/to-plain.js';
import { NORMAL } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { HandlerRuntime } from './runtime.js';
import { UserProcess } from './user-process.js';

const checkEvent = is('an object with a type', (value) => isObject(value) && typeof value.type === 'string');

type AnySnapshot = Snapshot<unknown> & { context?: unknown; value?: unknown; children?: Record<string, AnyActorRef> };

const REPLACE = 'sockvisor.replace';

/** Runs a user's logic as a root actor of its own, so that its errors reach nothing but its supervisor. */
export class ActorProcess extends UserProcess<AnyActorLogic> {
  inner: AnyActor | undefined;
  private scope: AnyActorScope | undefined;

  constructor(runtime: HandlerRuntime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent, slot.spec as ActorSpec);
  }

  private get snapshot(): AnySnapshot | undefined {
    return this.inner?.getSnapshot() as AnySnapshot | undefined;
  }

  readState(): unknown {
    return this.snapshot?.context;
  }

  writeState(context: unknown): void {
    this.replace({ ...this.snapshot, context });
  }

  prepareSwap(next: object): () => void {
    const logic = next as AnyActorLogic;
    let { snapshot } = this;
    if (logic instanceof StateMachine !== this.handler instanceof StateMachine) {
      throw new Error('a machine can only be swapped with another machine');
    }
    if (logic instanceof StateMachine && snapshot) {
      const { value, context, children } = snapshot as AnyMachineSnapshot;
      snapshot = { ...(logic.resolveState({ value, context } as never) as AnySnapshot), children };
    }
    return () => {
      this.handler = logic;
      this.replace(snapshot);
    };
  }

  override cast(event: unknown): boolean {
    demand(checkEvent, event, this.path, 'an event');
    return super.cast(event);
  }

  override async call(event: unknown, timeout: number): Promise<unknown> {
    demand(checkEvent, event, this.path, 'an event');
    return super.call(event, timeout);
  }

  override status(): Status {
    return { ...super.status(), version: this.slot.code?.version ?? null };
  }

  protected setUp(): void {
    // The logic is wrapped so that a swap or a new context keeps the actor, with its timers and children.
    const logic = Object.create(this.handler) as AnyActorLogic;
    logic.getInitialSnapshot = (scope, input): unknown => this.handler.getInitialSnapshot((this.scope = scope), input);
    logic.transition = (snapshot, event: AnyEventObject, scope): unknown =>
      event.type === REPLACE ? event.snapshot : this.handler.transition(snapshot, event, scope);
    const inner = createActor(logic, { id: this.path, input: this.settings.input, inspect: this.runtime.inspect });
    this.inner = inner;
    const ended = (run: () => void): void => this.mailbox.postUrgent({ run });
    inner.subscribe({
      error: (error) => ended(() => this.crashed(error)),
      complete: () => this.ending ?? ended(() => this.stop(NORMAL, { discard: true })),
    });
    inner.start();
    if (this.snapshot?.status === 'error') throw this.snapshot.error;
  }

  protected terminate(): void {}

  protected onExit(): void {
    try {
      // XState leaves the children of a failed actor running.
      for (const child of Object.values(this.snapshot?.children ?? {})) this.scope?.stopChild(child);
      this.inner?.stop();
    } catch (error) {
      this.report({ type: 'warning', detail: 'Its clean-up threw.', error });
    }
  }

  protected override shownState(): Json {
    return toPlain({ value: this.snapshot?.value, context: this.snapshot?.context });
  }

  protected handleCast(event: unknown): void {
    this.deliver('cast', event);
  }

  /** The reply is the snapshot after the event. */
  protected handleCall(call: Call, event: unknown): void {
    this.deliver('call', event);
    this.messagesOut++;
    call.resolve(this.snapshot);
  }

  private replace(snapshot: object | undefined): void {
    this.inner?.send({ type: REPLACE, snapshot } as AnyEventObject);
  }

  private deliver(type: 'cast' | 'call', event: unknown): void {
    this.countIn(type, event);
    this.inner?.send(event as AnyEventObject);
    if (this.snapshot?.status === 'error') throw this.snapshot.error;
  }
}
