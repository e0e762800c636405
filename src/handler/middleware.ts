import { AsyncLocalStorage } from 'node:async_hooks';
import { currentContext, type Context } from '../base/contexts.js';
import { SockvisorError } from '../base/errors.js';
import { isThenable } from '../base/thenable.js';
import type { Slot } from '../process/slot.js';
import type { Intercepting, Invocation, Middleware } from '../public/middleware.js';

export type Chain = readonly Middleware[];

/** Where an error was first seen, before the middleware around it had left their spans and scopes. */
export interface Origin {
  readonly error: unknown;
  readonly context: Context;
}

const ignore = (): void => {};
const causes = new AsyncLocalStorage<unknown>();
const chains = new WeakMap<Slot, Chain>();

/** A stray comes after its callback, when only its context still knows the message. */
const noteCause: Middleware = ({ callback, message }, next) =>
  causes.run(callback === 'authenticate' ? 'a handshake' : message, next);

/** The message whose callback began the work that runs now. It is known only below an `onError`. */
export const currentCause = (): unknown => causes.getStore();

/** All that the slot and those above it declare, or `undefined`. */
export function middlewareAt(slot: Slot | undefined): Chain | undefined {
  if (!slot) return undefined;
  const above = middlewareAt(slot.parent);
  const { middleware, onError } = slot.spec as Intercepting;
  if (!slot.ownsSpec || !(middleware?.length || onError)) return above;
  const noting = onError && !above?.includes(noteCause) ? [noteCause] : [];
  if (!chains.has(slot)) chains.set(slot, [...noting, ...(above ?? []), ...(middleware ?? [])]);
  return chains.get(slot);
}

/** Runs `callback` inside the chain. It makes no promise unless a part of it does. */
export function intercept(
  chain: Chain,
  invocation: Invocation,
  callback: () => unknown,
  failed: (origin: Origin) => void,
): unknown {
  let origin: Origin | undefined;
  const note = (error: unknown): never => {
    if (!origin || !Object.is(origin.error, error)) failed((origin = { error, context: currentContext() }));
    throw error;
  };
  const from = (at: number): unknown => {
    try {
      const middleware = chain[at];
      const result = middleware ? around(middleware, invocation, () => from(at + 1)) : callback();
      return isThenable(result) ? Promise.resolve(result).catch(note) : result;
    } catch (error) {
      return note(error);
    }
  };
  return from(0);
}

/** Whatever the middleware does with `next`, this ends only when the rest has, so callbacks still run one at a time. */
function around(middleware: Middleware, invocation: Invocation, rest: () => unknown): unknown {
  let inner: unknown;
  let lent: Promise<unknown> | undefined;
  let over = false;
  const next = (): unknown => {
    if (over) {
      const message = `${invocation.path}: a middleware called next after it had returned. Make it async, and await what comes first.`;
      throw new SockvisorError('INVALID_ARGUMENT', message);
    }
    inner = rest();
    // A promise of its own, so that a rejection which it neither awaits nor catches is a stray.
    return inner instanceof Promise ? (lent = inner.then()) : inner;
  };
  const finish = (own: unknown, innerFailed?: () => void): unknown => {
    over = true;
    const choose = (result: unknown): unknown => (own === undefined ? result : own);
    return inner instanceof Promise ? inner.catch(innerFailed).then(choose) : choose(inner);
  };
  const own = middleware(invocation, next);
  if (lent && own === lent) return ((over = true), own);
  if (isThenable(own)) return Promise.resolve(own).then((result) => finish(result, ignore));
  // It has not waited, so it cannot have dealt with a failure.
  lent?.catch(ignore);
  return finish(own);
}
