import type { AnyActor, AnyActorLogic, AnyActorScope, AnyEventObject, AnyStateMachine, Snapshot } from 'xstate';
import { orNothing } from '../base/errors.js';
import { inputOf, relayOf, sendUnseen, setLogic, withRelay, type Relay } from '../process/xstate-internals.js';

export const STOP = { type: 'xstate.stop' };

/** A symbol, so that no message from outside can carry it. */
const CHANGE = Symbol('change');

export type AnySnapshot = Snapshot<unknown> & { context?: unknown; value?: unknown };
type Change = (snapshot: AnySnapshot, scope: AnyActorScope) => object;

/** By its shape, since the app's xstate may be another copy than ours. */
export function isMachine(logic: object): logic is AnyStateMachine {
  return 'resolveState' in logic && 'root' in logic;
}

/** Nothing else tells it from a callback's. */
function isPromiseLogic(logic: AnyActorLogic): boolean {
  const resolve = (): unknown =>
    logic.transition({ status: 'active' }, { type: 'xstate.promise.resolve' }, {} as AnyActorScope);
  return (orNothing(resolve) as AnySnapshot | undefined)?.status === 'done';
}

const lives = new WeakMap<object, LiveLogic>();

/** Stands between a started actor and its logic, so that the logic can change while refs to the actor stay good. */
export class LiveLogic {
  logic: AnyActorLogic;
  input: unknown;
  /** What logic that starts something, such as a callback or a promise, sees. Each start has its own. */
  private scope: AnyActorScope | undefined;
  /** Which start sent an event to itself, such as the result of its promise. */
  private readonly senders = new WeakMap<object, AnyActorScope>();

  constructor(private readonly actor: AnyActor) {
    this.logic = actor.logic as AnyActorLogic;
    this.input = inputOf(actor);
    this.use(this.logic);
    lives.set(actor, this);
  }

  static of(actor: object): LiveLogic | undefined {
    return lives.get(actor);
  }

  /** Replaces the snapshot in a step of the actor, which its subscribers hear of. */
  change(change: Change): void {
    sendUnseen(this.actor, { type: 'sockvisor.change', [CHANGE]: change });
  }

  /** From now on, events go to this logic. */
  use(logic: AnyActorLogic): void {
    // Defined first, since the logic may be frozen.
    const own = { writable: true, value: undefined };
    const standIn = Object.create(logic, { transition: own, start: { ...own, value: logic.start } }) as AnyActorLogic;
    standIn.transition = (snapshot, event: AnyEventObject & { [CHANGE]?: Change }, scope): unknown => {
      if (event[CHANGE]) return event[CHANGE](snapshot as AnySnapshot, scope);
      if ((this.senders.get(event) ?? this.scope) !== this.scope) return snapshot;
      return logic.transition(snapshot, event, this.scope ?? scope);
    };
    if (logic.start && !isMachine(logic)) {
      standIn.start = (snapshot, scope): void => logic.start?.(snapshot, this.openScope(scope, this.actor));
    }
    this.logic = logic;
    setLogic(this.actor, standIn);
  }

  /** Stops what the logic had started, which is not heard from again, and starts the next. */
  restart(next: AnyActorLogic, input: unknown, cleanUpThrew: (error: unknown) => void): void {
    this.change((snapshot, base) => {
      const { logic, scope: earlier } = this;
      // XState keeps a promise's abort controller by `self`, and an earlier promise would remove it when it settles.
      const scope = this.openScope(
        base,
        next.start && isPromiseLogic(next) ? (Object.create(this.actor) as AnyActor) : this.actor,
      );
      try {
        if (earlier) logic.transition(snapshot, STOP, earlier);
      } catch (error) {
        cleanUpThrew(error);
      }
      this.use(next);
      this.input = input;
      const fresh = next.getInitialSnapshot(scope, input) as AnySnapshot;
      const kept = logic.start && next.start && 'context' in fresh && 'context' in snapshot;
      const started = kept ? { ...fresh, context: snapshot.context } : fresh;
      next.start?.(started, scope);
      return started;
    });
  }

  private openScope(base: AnyActorScope, self: AnyActor): AnyActorScope {
    const real = <Given>(given: Given): Given | AnyActor => (given === self ? this.actor : given);
    const relay: Relay = (source, target, event) => {
      if (this.scope !== scope) return;
      if (target === self) this.senders.set(event, scope);
      relayOf(base.system)(real(source), real(target), event);
    };
    const system = withRelay(Object.create(base.system) as AnyActorScope['system'], relay);
    const scope = { ...base, self, system };
    return (this.scope = scope);
  }
}
