import { createMachine, type AnyStateMachine } from 'xstate';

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
