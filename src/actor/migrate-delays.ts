import type { AnyStateNode } from 'xstate';
import { now } from '../base/clock.js';
import { activeStates, timersOf } from '../process/xstate-internals.js';
import { nameOf, type Migration, type Plan } from './migration.js';

/** A state's `after`, as the types of its events by their delays: a number or a name. */
export function delaysOf(state: AnyStateNode | undefined): Map<unknown, string> {
  return new Map(state?.after.map(({ delay, eventType }) => [delay, eventType]));
}

function resolveDelay({ actor, from, next, entryOf }: Migration, state: AnyStateNode, delay: unknown): number {
  const given: unknown = typeof delay === 'string' ? next.implementations.delays[delay] : delay;
  const args = { context: from.context as unknown, event: entryOf(state), self: actor, system: actor.system };
  const ms: unknown = typeof given === 'function' ? given(args) : given;
  if (typeof ms === 'number') return ms;
  throw new Error(`the delay ${String(delay)} of ${nameOf(state)} is not a number in the new machine`);
}

/** The next version's delays take the place of the old ones, and count from when those began. */
export function planDelays(migration: Migration): Plan {
  const { host, actor, from, states, formerOf, entryOf } = migration;
  const { scheduler } = actor.system;
  const waiting = timersOf(actor);
  // Before xstate 5.19 there is only the timer to go by.
  const originOf = (type: string): { at: number; delay?: number } | undefined => {
    const timer = waiting.get(type);
    return (
      host.origins.delay(actor, type) ?? (timer && { at: now() - (Date.now() - timer.startedAt), delay: timer.delay })
    );
  };
  const obsolete = new Set(activeStates(from).flatMap((state) => [...delaysOf(state).values()]));

  const timers = states.flatMap((state) => {
    const former = delaysOf(formerOf(state));
    const at = Array.from(former.values(), originOf).find((origin) => origin)?.at ?? now();
    return Array.from(delaysOf(state), ([name, type]) => {
      const formerType = former.get(name);
      const fired = formerType !== undefined && !waiting.has(formerType);
      const delay = fired ? undefined : resolveDelay(migration, state, name);
      const unchanged = type === formerType && delay === originOf(type)?.delay;
      if (unchanged) obsolete.delete(type);
      return {
        type,
        origin: { event: entryOf(state), at, delay },
        left: delay === undefined || unchanged ? undefined : at + delay - now(),
      };
    });
  });

  return () => {
    for (const type of obsolete) scheduler.cancel(actor, type);
    for (const { type, origin, left } of timers) {
      host.origins.setDelay(actor, type, origin);
      if (left !== undefined) scheduler.schedule(actor, actor, { type }, Math.max(0, left), type);
    }
  };
}
