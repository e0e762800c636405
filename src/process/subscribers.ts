import type { AnyActor, Observer } from 'xstate';
import { contained, type Owner } from '../base/owners.js';

const guarded = new WeakSet<object>();

/**
 * XState throws from a timer when a subscriber throws, and when an actor fails while a subscriber has no `error`.
 * This makes the actor's subscribers the observer's work instead. The failure itself is reported as a crash.
 */
export function guardSubscribers(actor: AnyActor, observer: Owner): AnyActor {
  if (guarded.has(actor)) return actor;
  guarded.add(actor);
  const safe =
    <Value>(hear: ((value: Value) => unknown) | undefined, self?: object) =>
    (value: Value): void =>
      void (hear && contained(observer, () => hear.call(self, value)));
  const [subscribe, on] = [actor.subscribe.bind(actor), (actor as Partial<AnyActor>).on?.bind(actor)];
  actor.subscribe = (
    given?: Observer<unknown> | ((snapshot: unknown) => void),
    error?: (error: unknown) => void,
    complete?: () => void,
  ) => {
    const own = typeof given === 'object' && given !== null ? given : { next: given, error, complete };
    return subscribe({
      next: safe(own.next, own),
      error: safe(own.error, own),
      complete: safe<void>(own.complete, own),
    });
  };
  // An early xstate has neither `on` nor `inspect`.
  if (on) actor.on = (type, listener) => on(type, safe(listener));
  const { system } = actor;
  if (guarded.has(system) || !('inspect' in system)) return actor;
  guarded.add(system);
  const inspect = system.inspect.bind(system);
  system.inspect = (given) => inspect(typeof given === 'function' ? safe(given) : safe(given.next, given));
  return actor;
}
