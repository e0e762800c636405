import type { AnyStateMachine } from 'xstate';
import dependencies from '../base/dependencies.cjs';

const ending = { STOP: 'stopping', EXIT: 'stopped' };

/** The life of a connection. A server's is born with its socket, and never dials or waits. */
export const connectionChart: AnyStateMachine = dependencies.xstate.createMachine({
  id: 'connection',
  initial: 'starting',
  states: {
    starting: { on: { OPEN: 'open', DIAL: 'connecting', WAIT: 'backoff', ...ending } },
    connecting: { on: { OPEN: 'open', WAIT: 'backoff', ...ending } },
    open: { on: { CLOSE: 'closing', ...ending } },
    closing: { on: { WAIT: 'backoff', ...ending } },
    backoff: { on: { DIAL: 'connecting', ...ending } },
    stopping: { on: { EXIT: 'stopped' } },
    stopped: { type: 'final' },
  },
});
