import type { AnyEventObject, InspectionEvent } from 'xstate';
import { now } from '../base/clock.js';
import { statesIn } from '../process/xstate-internals.js';

/** The entry into a state, which began a delay or invoked an actor. */
export interface Origin {
  readonly event: AnyEventObject;
  readonly at: number;
  /** Of a delay: how long it is in all. */
  readonly delay?: number;
}

type Params = { id?: unknown; delay?: number; actorRef?: object };

/** XState forgets why it began a delay or an actor. A swap needs that to work out the new delay, or the new input. */
export class Origins {
  readonly ofChildren = new WeakMap<object, Origin>();
  private readonly ofDelays = new WeakMap<object, Map<string, Origin>>();
  /** The event that made each state active. It misses a state that is entered again without being left for long. */
  readonly ofStates = new WeakMap<object, Map<object, AnyEventObject>>();
  readonly latest = new WeakMap<object, AnyEventObject>();
  /** What an actor has begun in the step that it is in. The step's event is told after its actions. */
  private readonly begun = new WeakMap<object, Params[]>();

  hear(inspected: InspectionEvent): void {
    const actor = inspected.actorRef;
    if (inspected.type === '@xstate.action') {
      const { type, params } = inspected.action as { type: string; params: Params };
      if (type === 'xstate.spawnChild' || (type === 'xstate.raise' && String(params.id).startsWith('xstate.after.'))) {
        this.begun.set(actor, [...(this.begun.get(actor) ?? []), params]);
      }
    } else if (inspected.type === '@xstate.microstep' || inspected.type === '@xstate.snapshot') {
      for (const { id, delay, actorRef } of this.begun.get(actor) ?? []) {
        const origin = { event: inspected.event, at: now(), delay };
        if (actorRef) this.ofChildren.set(actorRef, origin);
        else this.setDelay(actor, String(id), origin);
      }
      this.begun.delete(actor);
      const { event, snapshot } = inspected;
      const states = statesIn(snapshot);
      if (!states) return;
      if (inspected.type === '@xstate.microstep' && event.type !== 'xstate.init') this.latest.set(actor, event);
      const known = this.ofStates.get(actor);
      if (known?.size === states.length && states.every((state) => known.has(state))) return;
      this.ofStates.set(actor, new Map(states.map((state) => [state, known?.get(state) ?? event])));
    }
  }

  delay(actor: object, id: string): Origin | undefined {
    return this.ofDelays.get(actor)?.get(id);
  }

  setDelay(actor: object, id: string, origin: Origin): void {
    this.ofDelays.set(actor, (this.ofDelays.get(actor) ?? new Map<string, Origin>()).set(id, origin));
  }
}
