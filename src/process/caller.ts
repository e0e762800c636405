import { SockvisorError } from './errors.js';
import type { Process } from './process.js';

/**
 * Whose code is running. AsyncLocalStorage would see past an `await`, but on Node 20 it slows every
 * promise in the program, so past an `await` a wait on oneself ends in a timeout instead.
 */
export const running: {
  /** The process whose callback is on the stack. */
  process: Process | undefined;
  /** How many trace sinks and statechart subscribers are on the stack. */
  observers: number;
} = { process: undefined, observers: 0 };

/** Whether the callback on the stack belongs to `target`, or to a process below it. */
export function calledFromWithin(target: Process): boolean {
  let caller = running.process;
  while (caller && caller !== target) caller = caller.parent;
  return caller !== undefined;
}

export function callingSelf(path: string, operation: string): SockvisorError {
  return new SockvisorError(
    'CALLING_SELF',
    `${path}: ${operation} would wait for the callback that asked for it. Use cast, or ask from outside the callback.`,
  );
}

/** Whether some callback is waiting for the caller, even past an `await`. It reads a stack trace, so it is slow. */
export function insideCallback(): boolean {
  if (running.process) return true;
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = Infinity;
  const { stack } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return String(stack).includes('awaitMailboxTurn');
}
