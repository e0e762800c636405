import {
  createActor,
  StateMachine,
  type AnyActor,
  type AnyActorLogic,
  type AnyActorRef,
  type AnyActorScope,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type InputFrom,
  type Snapshot,
} from 'xstate';
import { callingSelf, running } from './caller.js';
import { NORMAL } from './exit.js';
import { handlerOptionChecks, mailboxFull, MAX_MAILBOX, type HandlerOptions } from './handler-process.js';
import { demand, is, isObject, shape, type Checks } from './options.js';
import { toPlain, type Json } from './plain.js';
import { Process } from './process.js';
import type { Runtime } from './runtime.js';
import type { Slot } from './slot.js';
import { specChecks, type SpecOptions } from './spec.js';
import type { Status } from './status.js';
import type { Swappable } from './swap.js';

/** What `actor` takes. */
export interface ActorOptions<Logic extends AnyActorLogic = AnyActorLogic>
  extends SpecOptions, HandlerOptions<InputFrom<Logic>> {
  /** A machine, or any other XState actor logic. */
  logic: Logic;
}

/** What `actor` returns. */
export interface ActorSpec<Logic extends AnyActorLogic = AnyActorLogic> extends Readonly<ActorOptions<Logic>> {
  readonly kind: 'actor';
}

/** Supervises your own XState logic. Reaching a final state is a normal exit, and an error is a crash. */
export function actor<Logic extends AnyActorLogic>(options: ActorOptions<Logic>): ActorSpec<Logic> {
  return { ...options, kind: 'actor' };
}

export const checkLogic = is(
  'XState actor logic, such as a machine',
  (value) =>
    isObject(value) && typeof value.transition === 'function' && typeof value.getInitialSnapshot === 'function',
);
const checkEvent = is('an object with a type', (value) => isObject(value) && typeof value.type === 'string');

export const checkActor = shape(
  { ...specChecks, ...handlerOptionChecks, logic: checkLogic } satisfies Checks<ActorSpec>,
  ['id', 'logic'],
);

type AnySnapshot = Snapshot<unknown> & { context?: unknown; value?: unknown; children?: Record<string, AnyActorRef> };

const REPLACE = 'sockvisor.replace';

/** Runs a user's logic as a root actor of its own, so that its errors reach nothing but its supervisor. */
export class ActorProcess extends Process implements Swappable {
  handler: AnyActorLogic;
  inner: AnyActor | undefined;
  private scope: AnyActorScope | undefined;

  constructor(runtime: Runtime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent);
    this.handler = slot.code?.current as AnyActorLogic;
  }

  private get spec(): ActorSpec {
    return this.slot.spec as ActorSpec;
  }

  private get snapshot(): AnySnapshot | undefined {
    return this.inner?.getSnapshot() as AnySnapshot | undefined;
  }

  private get full(): boolean {
    return this.mailbox.length >= (this.spec.maxMailbox ?? MAX_MAILBOX);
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
    if (this.ending || this.full) return false;
    this.mailbox.post({ run: () => this.deliver('cast', event) });
    return true;
  }

  /** The reply is the snapshot after the event. */
  override async call(event: unknown, timeout: number): Promise<unknown> {
    demand(checkEvent, event, this.path, 'an event');
    if (running.process === this) throw callingSelf(this.path, 'call');
    if (this.full) throw mailboxFull(this);
    return this.ask(timeout, (call) => {
      this.deliver('call', event);
      this.messagesOut++;
      call.resolve(this.snapshot);
    });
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
    const inner = createActor(logic, { id: this.path, input: this.spec.input, inspect: this.runtime.inspect });
    this.inner = inner;
    const ended = (run: () => void): void => this.mailbox.postUrgent({ run });
    inner.subscribe({
      error: (error) => ended(() => this.crashed(error)),
      complete: () => this.ending ?? ended(() => this.stop(NORMAL, { discard: true })),
    });
    inner.start();
    if (this.snapshot?.status === 'error') throw this.snapshot.error;
  }

  protected windDown(): void {}

  protected release(): void {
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

  protected override reportCrash(error: unknown): void {
    super.reportCrash(error);
    this.slot.code?.crashed(this);
  }

  private replace(snapshot: object | undefined): void {
    this.inner?.send({ type: REPLACE, snapshot } as AnyEventObject);
  }

  private deliver(type: 'cast' | 'call', event: unknown): void {
    this.messagesIn++;
    this.mailbox.subject = event;
    if (this.watchers) this.emit({ type, data: event });
    this.inner?.send(event as AnyEventObject);
    if (this.snapshot?.status === 'error') throw this.snapshot.error;
  }
}
