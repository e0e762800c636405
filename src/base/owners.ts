import { AsyncLocalStorage } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { copyOfContext, type Context } from './contexts.js';
import { isThenable } from './thenable.js';

/** Whoever answers for a piece of work, and for all the timers, promises and sockets that it begins. */
export interface Owner {
  readonly path: string;
  /** Whether its work is followed past the end of the stack. */
  readonly tracked: boolean;
  /** The context in which its app was started. */
  readonly context?: Context;
  /** Its work has thrown or rejected, and nothing caught that. It must not throw. */
  strayed(error: unknown): void;
  /** Stops reading from its peer, if it has one, until the function that it gives is called. */
  pauseReading?(): (() => void) | undefined;
}

const KEY = Symbol.for('sockvisor.owners.1');

/** One for the program, even if that has two copies of sockvisor: each would take the other's strays for unowned. */
export const owners = ((globalThis as Record<symbol, unknown>)[KEY] ??= {
  storage: new AsyncLocalStorage<Owner | undefined>(),
  tracking: false,
}) as { readonly storage: AsyncLocalStorage<Owner | undefined>; tracking: boolean; containing?: () => () => void };

/** The owner whose `runAs` is on the stack. */
let entered: Owner | undefined;

function call<This, Argument, Result>(
  step: (this: This, argument: Argument) => Result,
  self: This,
  argument: Argument,
): Result {
  return step.call(self, argument);
}

/** Calls `step` as the owner's work, or as nobody's. It costs nothing where that owner is entered already. */
export function runAs<Result, This = undefined, Argument = undefined>(
  owner: Owner | undefined,
  step: (this: This, argument: Argument) => Result,
  self?: This,
  argument?: Argument,
): Result {
  const outer = entered;
  if (owner === outer && (owner !== undefined || !owners.tracking))
    return step.call(self as This, argument as Argument);
  entered = owner;
  try {
    if (!owners.tracking) return step.call(self as This, argument as Argument);
    return owners.storage.run(
      owner?.tracked ? owner : undefined,
      call<This, Argument, Result>,
      step,
      self as This,
      argument as Argument,
    );
  } finally {
    entered = outer;
  }
}

/** For sockvisor's own sockets and timers, which a callback may happen to start. */
export function unowned<Result>(step: () => Result): Result {
  return runAs(undefined, step);
}

/** Calls `step` with the stores as they were in that context. No owner counts as entered there. */
export function inContext<Result, This = undefined, Argument = undefined>(
  context: Context,
  step: (this: This, argument: Argument) => Result,
  self?: This,
  argument?: Argument,
): Result {
  const outer = entered;
  entered = undefined;
  try {
    return context.runInAsyncScope(step, self as This, argument);
  } finally {
    entered = outer;
  }
}

/** Calls `step` as the owner's work, with nothing of the context of whoever led to it. */
export function runAfresh<Result>(owner: Owner | undefined, step: () => Result): Result {
  if (!owner?.context) return runAs(owner, step);
  return inContext(copyOfContext(owner.context), () => runAs(owner, step));
}

export function isEntered(owner: Owner): boolean {
  return entered === owner;
}

export function currentOwner(): Owner | undefined {
  return entered ?? owners.storage.getStore();
}

/** Calls `step` as the owner's work, and hands it a throw or a rejection too. */
export function contained<Result>(owner: Owner, step: () => Result): Result | undefined {
  try {
    const result = runAs(owner, step);
    if (isThenable(result)) result.then(undefined, (error) => owner.strayed(error));
    return result;
  } catch (error) {
    return void owner.strayed(error);
  }
}

/** Makes the listeners of an emitter the owner's work, whoever emits. */
export function adoptListeners(emitter: EventEmitter, owner: Owner): void {
  const { emit } = emitter;
  emitter.emit = (...event) => contained(owner, () => emit.apply(emitter, event)) ?? true;
}
