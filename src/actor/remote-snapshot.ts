import type { AnyMachineSnapshot, AnyStateMachine, StateValue } from 'xstate';
import dependencies from '../base/dependencies.cjs';
import { isObject } from '../base/options.js';

/** A machine's snapshot comes from another node as JSON has it. This gives it back its methods. */
export function withSnapshotMethods(logic: object, reply: unknown): unknown {
  if (!isObject(reply) || !('value' in reply) || !('resolveState' in logic)) return reply;
  const { value, context, tags } = reply as { value: StateValue; context: object; tags?: string[] };
  const resolved = (): AnyMachineSnapshot => (logic as AnyStateMachine).resolveState({ value, context });
  const methods = {
    matches: (state: StateValue) => dependencies.xstate.matchesState(state, value),
    hasTag: (tag: string) => tags?.includes(tag) ?? false,
    can: (event: { type: string }) => resolved().can(event),
    getMeta: () => resolved().getMeta(),
  };
  for (const [name, method] of Object.entries(methods)) Object.defineProperty(reply, name, { value: method });
  return reply;
}
