// What a machine's active states invoke, and which of those in two versions are the same.
import { isDeepStrictEqual } from 'node:util';
import type { AnyActorLogic, AnyStateNode } from 'xstate';
import { nameOf, type Migration } from './migration.js';

export interface Invocation {
  readonly state: AnyStateNode;
  readonly definition: AnyStateNode['invoke'][number];
  readonly logic: AnyActorLogic | undefined;
  /** The id that the user gave, or else its place. XState's own ids have the machine's in them, which may change. */
  readonly key: string;
}

export function invocationsOf(states: readonly AnyStateNode[]): Invocation[] {
  return states.flatMap((state) => {
    const configs = [state.config.invoke ?? []].flat() as { id?: string; src: unknown }[];
    return state.invoke.map((definition, index) => {
      const { id, src } = configs[index] ?? {};
      const logic = (typeof src === 'string' ? state.machine.implementations.actors[src] : src) as Invocation['logic'];
      return { state, definition, logic, key: JSON.stringify(id ?? [state.path, index]) };
    });
  });
}

export function logicOf({ state, definition, logic }: Invocation): AnyActorLogic {
  if (logic) return logic;
  throw new Error(`${nameOf(state)} invokes ${String(definition.src)}, which is not among the new machine's actors`);
}

/** The input that `definition` gives now, in that state of the next version. */
export function inputOf({ actor, from, entryOf }: Migration, state: AnyStateNode, { definition }: Invocation): unknown {
  const { input } = definition;
  const args = { context: from.context as unknown, event: entryOf(state), self: actor };
  return typeof input === 'function' ? (input as (given: object) => unknown)(args) : input;
}

/** What differs between two calls of the old `input`, such as a random id, says nothing of the new one. */
function agree(first: unknown, second: unknown, next: unknown, depth = 0): boolean {
  if (isDeepStrictEqual(first, second)) return isDeepStrictEqual(first, next);
  if (typeof first === 'function') return String(first) === String(next);
  if (typeof first !== 'object' || depth > 8) return typeof first === typeof next;
  const [a, b, c] = [first, second, next].map((value) => Object(value) as Record<string, unknown>);
  return Object.keys({ ...a, ...c }).every((key) => agree(a?.[key], b?.[key], c?.[key], depth + 1));
}

/** Whether both versions would give the actor the same. If so it keeps its input, for the context may have moved on. */
export function isSameInput(migration: Migration, before: Invocation, after: Invocation): boolean {
  if (before.definition.input === after.definition.input) return true;
  try {
    const [first, second, next] = [before, before, after].map((each) => inputOf(migration, after.state, each));
    return agree(first, second, next);
  } catch {
    return String(before.definition.input) === String(after.definition.input);
  }
}

/** For each of the next version's, the one that it carries on. The surest signs come first. */
export function match(migration: Migration, former: Invocation[], next: Invocation[]): Map<Invocation, Invocation> {
  type Sign = (before: Invocation, after: Invocation) => boolean;
  const byKey: Sign = (before, after) => before.key === after.key;
  const byWork: Sign = (before, after) => before.logic === after.logic && isSameInput(migration, before, after);
  const byName: Sign = (before, after) =>
    migration.formerOf(after.state) === before.state &&
    before.definition.src === after.definition.src &&
    !String(after.definition.src).startsWith('xstate.');
  const signs: Sign[] = [
    (a, b) => byKey(a, b) && byWork(a, b),
    byWork,
    (a, b) => byKey(a, b) && byName(a, b),
    byName,
    byKey,
  ];
  const [pairs, free] = [new Map<Invocation, Invocation>(), new Set(former)];
  for (const sign of signs) {
    for (const after of next.filter((each) => !pairs.has(each))) {
      const before = [...free].find((each) => sign(each, after));
      if (before && free.delete(before)) pairs.set(after, before);
    }
  }
  return pairs;
}
