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

export function asCallback<Result>(process: Process, step: () => Result): Result {
  const outer = enterCallback(process);
  try {
    return step();
  } finally {
    leaveCallback(outer);
  }
}

/** What else counts as being inside a callback of a process, besides its having one on the stack. */
export interface Reach {
  /** A callback of any process below it. */
  below?: boolean;
  /** The caller holds the process's own `self`, so it is taken for the callback in progress, if there is one. */
  viaSelf?: boolean;
  /** Code that any callback of its app awaits. It reads a stack trace, which is slow. */
  pastAwait?: boolean;
}

/**
 * Whether the code that runs now is part of a callback of `process`, so that a wait for the process would be a wait
 * for itself. The owner of the work does not say that: a timer has one too, and no callback waits for it.
 */
export function insideCallback(process: Process | 'any', reach?: Reach): boolean {
  if (reach?.viaSelf && process !== 'any') return process.mailbox.busy;
  if (onStack === undefined)
    return reach?.pastAwait === true && process !== 'any' && awaitedBy(process.runtime.awaiter);
  let caller: Process | undefined = onStack;
  while (reach?.below && caller && caller !== process) caller = caller.parent;
  return process === 'any' || caller === process;
}

/** Awaits the promise of an async callback. Each app has one of its own name, to be found in async stack traces. */
export type Awaiter = (
  result: PromiseLike<unknown>,
  settle: (state: 'value' | 'error', value: unknown) => void,
) => Promise<void>;

let awaiters = 0;

export function createAwaiter(): Awaiter {
  const name = `sockvisor$${++awaiters}$callback`;
  const named: Record<string, Awaiter> = {
    async [name](result, settle) {
      let value: unknown;
      try {
        value = await result;
      } catch (error) {
        return settle('error', error);
      }
      settle('value', value);
    },
  };
  return named[name] as Awaiter;
}

function awaitedBy({ name }: Awaiter): boolean {
  const { stackTraceLimit } = Error;
  // Where Error is frozen, the trace is as long as it is.
  Reflect.set(Error, 'stackTraceLimit', Infinity);
  const { stack } = new Error();
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return String(stack).includes(name);
}

export function callingSelf(path: string, operation: string): SockvisorError {
  return new SockvisorError(
    'CALLING_SELF',
    `${path}: ${operation} would wait for the callback that asked for it. Use cast, or ask from outside the callback.`,
  );
}
