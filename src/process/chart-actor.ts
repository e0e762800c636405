// The XState actor that holds a process's phase. A root actor takes 3 KB, most of it for a system and for subscribers.
// Few processes ever have a subscriber, so until an actor is given out, it shares those parts with the others.
import {
  createActor,
  createEmptyActor,
  type AnyActor,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type InspectionEvent,
} from 'xstate';

const remembering = new WeakMap<AnyStateMachine, AnyStateMachine>();

/** A chart with no context and no actions always takes the same step from a phase, so each is worked out once. */
function remembered(chart: AnyStateMachine): AnyStateMachine {
  const steps = new Map<unknown, Partial<Record<string, AnyMachineSnapshot>>>();
  const logic = Object.create(chart) as AnyStateMachine;
  let first: AnyMachineSnapshot | undefined;
  logic.getInitialSnapshot = (scope) => (first ??= chart.getInitialSnapshot(scope));
  logic.transition = (snapshot, event: { type: string }, scope) => {
    const known = steps.get(snapshot.value) ?? (Object.create(null) as Record<string, AnyMachineSnapshot>);
    steps.set(snapshot.value, known);
    return (known[event.type] ??= chart.transition(snapshot, event, scope));
  };
  remembering.set(chart, logic);
  return logic;
}

/** Naming it as their parent is the way to give actors its system. They forget it at once, so it hears nothing. */
const parent = createEmptyActor() as AnyActor;

/** Fields that stay empty or unused in an actor with no subscriber, parent or action. They are not public API. */
const UNUSED = ['observers', 'eventListeners', 'options', '_parent', '_deferred', '_actorScope'];
const unused = Object.fromEntries(Object.entries(parent).filter(([key]) => UNUSED.includes(key)));

/** An inspector gets the chart itself, so that it hears of every step. */
export function actorFor(
  chart: AnyStateMachine,
  slot: { path: string },
  inspect?: (event: InspectionEvent) => void,
): AnyActor {
  if (inspect) return createActor(chart, { id: slot.path, inspect });
  return Object.assign(createActor(remembering.get(chart) ?? remembered(chart), { parent }), unused);
}

/** An actor in the same phase that is fit to give out, since it shares nothing. It takes the other's place. */
export function unshared(actor: AnyActor): AnyActor {
  if (actor.system !== parent.system) return actor;
  const snapshot = actor.getSnapshot() as AnyMachineSnapshot;
  const logic = Object.create(actor.logic as object) as AnyStateMachine;
  logic.getInitialSnapshot = () => snapshot;
  actor.send({ type: 'EXIT' });
  return createActor(logic).start();
}
