import type { AnyActor, AnyActorLogic, AnyMachineSnapshot, AnyStateMachine, InspectionEvent } from 'xstate';
import dependencies from '../base/dependencies.cjs';
import type { ChartEvent } from './chart.js';
import { createLeanActor } from './xstate-internals.js';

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

/** The actor that holds a process's phase. Only the process has it. */
export function actorFor(chart: AnyStateMachine): AnyActor {
  return createLeanActor(remembering.get(chart) ?? remembered(chart));
}

/**
 * The actor that users and inspectors get. It takes each step that the process's own has taken, and no other, so
 * nothing that is sent to it can reach the process or show a phase that the process is not in.
 */
export class ShownActor {
  readonly actor: AnyActor;
  private readonly genuine = new WeakSet<object>();

  constructor(own: AnyActor, id: string, inspect?: (event: InspectionEvent) => void) {
    const { machine } = own.getSnapshot() as AnyMachineSnapshot;
    const logic = Object.create(machine as AnyStateMachine) as AnyActorLogic;
    if (!inspect) logic.getInitialSnapshot = () => own.getSnapshot();
    logic.transition = (snapshot, event: { type: string }, scope) =>
      this.genuine.delete(event) || event?.type === 'xstate.stop'
        ? machine.transition(snapshot, event, scope)
        : snapshot;
    const actor = (this.actor = dependencies.xstate.createActor(logic, { id, inspect }));
    const send = actor.send.bind(actor);
    // XState's own mailbox would be stuck for good after an event such as `undefined`.
    actor.send = (event: object) => void (this.genuine.has(event) && send(event));
  }

  /** Someone has called its `stop`. */
  get stopped(): boolean {
    return (this.actor.getSnapshot() as AnyMachineSnapshot).status === 'stopped';
  }

  follow(type: ChartEvent): void {
    const event = { type };
    this.genuine.add(event);
    if (!this.stopped) this.actor.send(event);
  }
}
