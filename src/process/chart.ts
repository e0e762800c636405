import type { AnyStateMachine } from 'xstate';
import dependencies from '../base/dependencies.cjs';

/**
 * Where a process is in its life. In place of `running`, a connection has the four that follow it,
 * and a global child that this node does not run has `standby`.
 */
export type Phase =
  'starting' | 'running' | 'connecting' | 'open' | 'closing' | 'backoff' | 'standby' | 'stopping' | 'stopped';

export type ChartEvent = 'RUN' | 'DIAL' | 'OPEN' | 'CLOSE' | 'WAIT' | 'STOP' | 'EXIT';

function chartWith(id: string, phase: 'running' | 'standby'): AnyStateMachine {
  return dependencies.xstate.createMachine({
    id,
    initial: 'starting',
    states: {
      starting: { on: { RUN: phase, STOP: 'stopping', EXIT: 'stopped' } },
      [phase]: { on: { STOP: 'stopping', EXIT: 'stopped' } },
      stopping: { on: { EXIT: 'stopped' } },
      stopped: { type: 'final' },
    },
  });
}

/** The life of every process that is not a connection. */
export const processChart = chartWith('process', 'running');
export const standbyChart = chartWith('standby', 'standby');
