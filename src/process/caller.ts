import { SockvisorError } from '../base/errors.js';
import type { Process } from './process.js';

/** The process whose callback is on the stack. */
let onStack: Process | undefined;

/** Marks the start of a callback. What it returns goes to `leaveCallback`. */
export function enterCallback(process: Process): Process | undefined {
  const outer = onStack;
  onStack = process;
  return outer;
}

export function leaveCallback(outer: Process | undefined): void {
  onStack = outer;
}

/** What else counts as being inside a callback of a process, besides its having one on the stack. */
export interface Reach {
  /** A callback of any process below it. */
  below?: boolean;
  /** The caller holds the process's own `self`, so it is taken for the callback in progress, if there is one. */
  viaSelf?: boolean;
  /** Code that some callback awaits. It reads a stack trace, which is slow and does not say whose callback that is. */
  pastAwait?: boolean;
}

/**
 * Whether the code that runs now is part of a callback of `process`, so that a wait for the process would be a wait
 * for itself. AsyncLocalStorage would see past every `await`, but on Node 20 it slows every promise in the program.
 */
export function insideCallback(process: Process | 'any', reach?: Reach): boolean {
  if (reach?.viaSelf && process !== 'any') return process.mailbox.busy;
  if (onStack === undefined) return reach?.pastAwait === true && awaitedByTurn();
  let caller: Process | undefined = onStack;
  while (reach?.below && caller && caller !== process) caller = caller.parent;
  return process === 'any' || caller === process;
}

function awaitedByTurn(): boolean {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = Infinity;
  const { stack } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return String(stack).includes('awaitMailboxTurn');
}

export function callingSelf(path: string, operation: string): SockvisorError {
  return new SockvisorError(
    'CALLING_SELF',
    `${path}: ${operation} would wait for the callback that asked for it. Use cast, or ask from outside the callback.`,
  );
}
