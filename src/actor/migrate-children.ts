import { isDeepStrictEqual } from 'node:util';
import {
  createActor,
  type AnyActor,
  type AnyActorLogic,
  type AnyActorScope,
  type AnyMachineSnapshot,
  type AnyStateNode,
} from 'xstate';
import { now } from '../base/clock.js';
import { isMachine, LiveLogic } from './live-logic.js';
import { nameOf, type Migration, type Plan } from './migration.js';

type Children = Record<string, AnyActor>;
type Definition = AnyStateNode['invoke'][number];

interface Invocation {
  readonly state: AnyStateNode;
  readonly definition: Definition;
  /** The logic, or its name. */
  readonly source: unknown;
}

const isActive = (actor: AnyActor): boolean => (actor.getSnapshot() as { status: string }).status === 'active';

/** By the id that the user gave, or else by place. XState's own ids have the machine's in them, which may change. */
function invocationsOf(states: readonly AnyStateNode[]): Map<string, Invocation> {
  const entries = states.flatMap((state) => {
    const configs = [state.config.invoke ?? []].flat() as { id?: string; src: unknown }[];
    return state.invoke.map((definition, index) => {
      const key = JSON.stringify(configs[index]?.id ?? [state.path, index]);
      return [key, { state, definition, source: configs[index]?.src }] as const;
    });
  });
  return new Map(entries);
}

function logicOf({ next }: Migration, { state, source }: Invocation): AnyActorLogic {
  const logic: unknown = typeof source === 'string' ? next.implementations.actors[source] : source;
  if (logic) return logic as AnyActorLogic;
  throw new Error(`${nameOf(state)} invokes ${String(source)}, which is not among the new machine's actors`);
}

function inputOf({ actor, from, entryOf }: Migration, state: AnyStateNode, { input }: Definition): unknown {
  const args = { context: from.context as unknown, event: entryOf(state), self: actor };
  return typeof input === 'function' ? (input as (given: object) => unknown)(args) : input;
}

/** Whether both versions would give the actor the same. If so it keeps its input, for the context may have moved on. */
function isSameInput(migration: Migration, state: AnyStateNode, before: Definition, after: Definition): boolean {
  if (before.input === after.input) return true;
  try {
    const [first, second] = [before, before].map((definition) => inputOf(migration, state, definition));
    if (isDeepStrictEqual(first, second)) return isDeepStrictEqual(first, inputOf(migration, state, after));
  } catch {
    // As with one that differs on every call, only its text is left to go by.
  }
  return String(before.input) === String(after.input);
}

/** The logic in the next version of a child that an action spawned. */
function successorOf({ actor, from, next }: Migration, child: AnyActor, logic: object): AnyActorLogic {
  const [before, after] = [from.machine, next].map(
    ({ implementations }) => implementations.actors as Record<string, AnyActorLogic>,
  );
  const name =
    typeof child.src === 'string' ? child.src : Object.keys(before ?? {}).find((key) => before?.[key] === logic);
  const listed = Object.values(after ?? {}).find((each) => each === logic);
  const named = after?.[name ?? ''] ?? listed ?? after?.[child.id];
  if (named) return named;

  // An actor that is never started runs no action, but shows what the machine spawns at its start.
  const { children, context } = createActor(next, {
    input: LiveLogic.of(actor)?.input,
  }).getSnapshot() as AnyMachineSnapshot;
  const spawned = Object.values((children ?? {}) as Children);
  const field = Object.keys(from.context as object).find((key) => Reflect.get(from.context as object, key) === child);
  const twin =
    spawned.find((each) => each.logic === logic) ??
    spawned.find((each) => each.id === child.id || each === Reflect.get(Object(context) as object, field ?? ''));
  if (twin) return twin.logic as AnyActorLogic;
  throw new Error(
    `the new machine has no logic for the spawned actor ${child.id}. ` +
      `List its logic in setup({ actors }), under the name '${name ?? child.id}' if it has changed`,
  );
}

/** What it returns runs inside the machine's step, and gives the children of the new snapshot. */
export function planChildren(migration: Migration): (scope: AnyActorScope) => Children {
  const { host, actor, from, states, entryOf } = migration;
  const running = from.children as Children;
  const former = invocationsOf(from._nodes as AnyStateNode[]);
  const invoked = new Set(Array.from(former.values(), ({ definition }) => running[definition.id]));
  const children: Children = {};
  const changes: Plan[] = [];
  const additions: (() => AnyActor)[] = [];

  for (const [key, invocation] of invocationsOf(states)) {
    const { state, definition } = invocation;
    const { id, src, systemId, onSnapshot } = definition;
    const logic = logicOf(migration, invocation);
    const before = former.get(key)?.definition;
    const child = before && running[before.id];
    // An action has stopped it, or it has ended, and the machine has heard or soon will.
    if (before && !child) continue;
    if (child && !isActive(child) && child.id === id) {
      children[id] = child;
      continue;
    }
    const live = child && isActive(child) ? LiveLogic.of(child) : undefined;
    const sameWiring = before && before.systemId === systemId && !before.onSnapshot === !onSnapshot;
    const sameInput = before && child && isSameInput(migration, state, before, definition);
    const input = (): { value: unknown } | undefined =>
      sameInput ? undefined : { value: inputOf(migration, state, definition) };
    if (child && live && sameWiring && isMachine(live.logic) === isMachine(logic)) {
      children[id] = child;
      changes.push(
        () => Object.assign(child, { id, src }),
        host.plan(child, logic, isMachine(logic) ? undefined : input()),
      );
      continue;
    }
    const { value } = input() ?? { value: child && LiveLogic.of(child)?.input };
    const origin = { event: entryOf(state), at: now() };
    additions.push(() => {
      const options = { id, src, systemId, input: value, parent: actor, syncSnapshot: !!onSnapshot };
      const added = createActor(logic, options);
      host.origins.setChild(added, origin);
      return added;
    });
  }

  for (const [id, child] of Object.entries(running)) {
    if (!child || invoked.has(child)) continue;
    children[id] = child;
    const live = isActive(child) && LiveLogic.of(child);
    if (live) changes.push(host.plan(child, successorOf(migration, child, live.logic)));
  }

  return (scope) => {
    const kept = new Set(Object.values(children));
    for (const child of invoked) if (child && !kept.has(child)) scope.stopChild(child);
    const added = additions.map((add) => add());
    // Once the new snapshot is in place, as XState does.
    for (const change of [...changes, ...added.map((child) => () => child.start())]) scope.defer(change);
    return { ...children, ...Object.fromEntries(added.map((child) => [child.id, child])) };
  };
}
