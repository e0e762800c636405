import type { AnyMachineSnapshot, AnyStateMachine, AnyStateNode } from 'xstate';
import { ActorProcess } from '../actor/actor-process.js';
import { isMachine } from '../actor/live-logic.js';
import type { Process } from '../process/process.js';

/** The top level of a statechart, and where a process is in it. */
export interface Diagram {
  states: string[];
  transitions: { from: string; to: string; event: string }[];
  current: string[];
}

/** A user's own machine where there is one, else the process's life cycle. */
export function diagramOf(process: Process): Diagram {
  const own = process instanceof ActorProcess && isMachine(process.handler) && process.inner;
  const { machine, value } = (own || process.actor).getSnapshot() as AnyMachineSnapshot;
  const states = Object.values((machine as AnyStateMachine).states) as AnyStateNode[];
  const transitions = states.flatMap((state) =>
    [...[...state.transitions.values()].flat(), ...(state.always ?? [])].flatMap(({ eventType, target = [] }) => {
      const event = eventType.replace(/^xstate\.(\w+).*/, '$1') || 'always';
      return target.map((to) => ({ from: state.key, to: to.path[0] ?? state.key, event }));
    }),
  );
  return {
    states: states.map(({ key }) => key),
    transitions: transitions.filter(({ from, to }) => from !== to),
    current: typeof value === 'string' ? [value] : Object.keys(Object(value) as object),
  };
}
