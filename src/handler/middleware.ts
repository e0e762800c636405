import { AsyncLocalStorage } from 'node:async_hooks';
import { currentContext, type Context } from '../base/contexts.js';
import { SockvisorError } from '../base/errors.js';
import { isThenable } from '../base/thenable.js';
import { toPlain, type Json } from '../base/to-plain.js';
import type { Slot } from '../process/slot.js';
import type { Intercepting, Invocation, Middleware } from '../public/middleware.js';

export type Chain = readonly Middleware[];

/** Where an error was first seen, before the middleware around it had left their spans and scopes. */
export interface Origin {
  readonly error: unknown;
  readonly context: Context;
}

const CAUSE_BYTES = 1024;
const ignore = (): void => {};
const causes = new AsyncLocalStorage<string | undefined>();
const chains = new WeakMap<Slot, Chain>();

/** A stray comes after its callback, when only its context knows the message. A timer may keep that, so it is an excerpt. */
const noteCause: Middleware = ({ callback, message }, next) => {
  const cause = callback === 'authenticate' ? 'a handshake' : message;
  return causes.run(cause === undefined ? undefined : JSON.stringify(toPlain(cause, { bytes: CAUSE_BYTES })), next);
};

/** The message whose callback began the work that runs now. It is known only below an `onError`. */
export function currentCause(): Json | undefined {
  const text = causes.getStore();
  return text === undefined ? undefined : (JSON.parse(text) as Json);
}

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
  let running: Promise<unknown> | undefined;
  let over = false;
  // Middleware that retries, or races a deadline, must not get two runs at once, nor one after the turn.
  const run = (): unknown => {
    if (running) return running.then(run);
    const result = over ? undefined : callback();
    const settled = (): void => void (running = undefined);
    if (isThenable(result)) running = Promise.resolve(result).then(settled, settled);
    return result;
  };
  const end = (result: unknown): unknown => ((over = true), running ? running.then(() => result) : result);
  const from = (at: number): unknown => {
    try {
      const middleware = chain[at];
      const result = middleware ? around(middleware, invocation, () => from(at + 1)) : run();
      return isThenable(result) ? Promise.resolve(result).catch(note) : result;
    } catch (error) {
      return note(error);
    }
  };
  const result = from(0);
  return isThenable(result) ? result.then(end) : end(result);
}

/** Unless the middleware fails, this ends only when the rest has, whether or not it awaits `next`. */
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
