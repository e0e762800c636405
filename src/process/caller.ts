import { SockvisorError } from './errors.js';
import type { Process } from './process.js';
import type { Slot } from './slot.js';
import type { TraceOptions, TraceSink } from './trace.js';

/** An operator's prompt. */
export interface Terminal {
  print(this: void, text: string): void;
  /** Traces to the terminal by default, and for no longer than it stays. */
  trace(slot: Slot, sink: TraceSink | undefined, options: TraceOptions | undefined): () => void;
}

/**
 * Whose code is running. AsyncLocalStorage would see past an `await`, but on Node 20 it slows every
 * promise in the program, so past an `await` a wait on oneself ends in a timeout instead.
 */
export const running: {
  /** The process whose callback is on the stack. */
  process: Process | undefined;
  /** How many trace sinks and statechart subscribers are on the stack. */
  observers: number;
  /** Where the code on the stack was typed. */
  terminal: Terminal | undefined;
} = { process: undefined, observers: 0, terminal: undefined };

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
