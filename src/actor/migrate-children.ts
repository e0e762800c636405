import type { AnyActor, AnyActorLogic, AnyActorScope, AnyMachineSnapshot } from 'xstate';
import dependencies from '../base/dependencies.cjs';
import { now } from '../base/clock.js';
import { activeStates, reinvoke, unregister } from '../process/xstate-internals.js';
import { inputOf, invocationsOf, isSameInput, logicOf, match, type Invocation } from './invocations.js';
import { isMachine, LiveLogic } from './live-logic.js';
import type { Migration, Plan } from './migration.js';

const { createActor } = dependencies.xstate;

type Children = Record<string, AnyActor>;

const isActive = (actor: AnyActor): boolean => (actor.getSnapshot() as { status: string }).status === 'active';

/** Finds the logic, in the next version, of a child that an action spawned. */
function successors({ actor, from, next }: Migration): (child: AnyActor, logic: object) => AnyActorLogic {
  const [before = {}, after = {}] = [from.machine, next].map(
    ({ implementations }) => implementations.actors as Record<string, AnyActorLogic>,
  );
  let initial: Partial<AnyMachineSnapshot> | undefined;
  return (child, logic) => {
    const name = typeof child.src === 'string' ? child.src : Object.keys(before).find((key) => before[key] === logic);
    const named = after[name ?? ''] ?? Object.values(after).find((each) => each === logic) ?? after[child.id];
    if (named) return named;

    // An actor that is never started runs no action, but shows what the machine spawns at its start.
    initial ??= createActor(next, { input: LiveLogic.of(actor)?.input }).getSnapshot() as AnyMachineSnapshot;
    const spawned = Object.values((initial.children ?? {}) as Children);
    const field = Object.keys(from.context as object).find((key) => Reflect.get(from.context as object, key) === child);
    const inField: unknown = Reflect.get(Object(initial.context) as object, field ?? '');
    const twin =
      spawned.find((each) => each.logic === logic) ?? spawned.find((each) => each.id === child.id || each === inField);
    if (twin) return twin.logic as AnyActorLogic;
    throw new Error(
      `the new machine has no logic for the spawned actor ${child.id}. List its logic in setup({ actors }): ` +
        `under any name if it is the same object, or else under '${name ?? child.id}', as it goes by now`,
    );
  };
}

/** What it returns runs inside the machine's step, and gives the children of the new snapshot. */
export function planChildren(migration: Migration): (scope: AnyActorScope) => Children {
  const { host, actor, from, states, entryOf } = migration;
  const listed = from.children as Children;
  const [former, next] = [invocationsOf(activeStates(from)), invocationsOf(states)];
  const pairs = match(migration, former, next);
  const invoked = new Set(former.flatMap(({ definition }) => listed[definition.id] ?? []));
  const children = Object.fromEntries(Object.entries(listed).filter(([, child]) => !invoked.has(child)));
  const carried = new Map<AnyActor, Invocation>();
  const changes: Plan[] = [];
  const additions: (() => AnyActor)[] = [];

  for (const after of next) {
    const { id, src, systemId, onSnapshot } = after.definition;
    const logic = logicOf(after);
    const before = pairs.get(after);
    const child = before && listed[before.definition.id];
    // An action has stopped it.
    if (before && !child) continue;
    if (child && !isActive(child)) {
      if (child.id !== id && host.holdsEvents)
        throw new Error(`it has yet to hear that ${child.id} has ended. Resume it`);
      children[id] = child;
      continue;
    }
    const live = child && LiveLogic.of(child);
    const input =
      before && isSameInput(migration, before, after) ? undefined : { value: inputOf(migration, after.state, after) };
    if (child && live && isMachine(live.logic) === isMachine(logic)) {
      carried.set((children[id] = child), after);
      changes.push(host.plan(child, logic, isMachine(logic) ? undefined : input));
      continue;
    }
    const options = {
      id,
      src,
      systemId,
      input: input ? input.value : live?.input,
      parent: actor,
      syncSnapshot: !!onSnapshot,
    };
    const origin = { event: entryOf(after.state), at: now() };
    additions.push(() => {
      const added = createActor(logic, options);
      host.origins.ofChildren.set(added, origin);
      return added;
    });
  }

  const successorOf = successors(migration);
  for (const child of host.childrenOf(actor)) {
    const live = !invoked.has(child) && LiveLogic.of(child);
    if (live) changes.push(host.plan(child, successorOf(child, live.logic)));
  }

  return (scope) => {
    for (const child of invoked) {
      if (carried.has(child)) unregister(child);
      else scope.stopChild(child);
    }
    for (const [child, { definition }] of carried) reinvoke(actor, child, definition);
    const added = additions.map((add) => add());
    // Once the new snapshot is in place, as XState does.
    for (const change of [...changes, ...added.map((child) => () => child.start())]) scope.defer(change);
    return { ...children, ...Object.fromEntries(added.map((child) => [child.id, child])) };
  };
}
