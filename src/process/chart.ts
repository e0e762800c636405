import {
  createActor,
  createMachine,
  type AnyActor,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type InspectionEvent,
} from 'xstate';

/**
 * Where a process is in its life. In place of `running`, a connection has the four that follow it,
 * and a global child that this node does not run has `standby`.
 */
export type Phase =
  'starting' | 'running' | 'connecting' | 'open' | 'closing' | 'backoff' | 'standby' | 'stopping' | 'stopped';

export type ChartEvent = 'RUN' | 'DIAL' | 'OPEN' | 'CLOSE' | 'WAIT' | 'STOP' | 'EXIT';

/** The life of every process that is not a connection. */
export const processChart: AnyStateMachine = createMachine({
  id: 'process',
  initial: 'starting',
  states: {
    starting: { on: { RUN: 'running', STOP: 'stopping', EXIT: 'stopped' } },
    running: { on: { STOP: 'stopping', EXIT: 'stopped' } },
    stopping: { on: { EXIT: 'stopped' } },
    stopped: { type: 'final' },
  },
});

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

/** An inspector gets the chart itself, so that it hears of every step. */
export function actorFor(
  chart: AnyStateMachine,
  slot: { path: string },
  inspect?: (event: InspectionEvent) => void,
): AnyActor {
  return inspect
    ? createActor(chart, { id: slot.path, inspect })
    : createActor(remembering.get(chart) ?? remembered(chart));
}
