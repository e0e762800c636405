// How a running actor comes to run other logic.
import type { AnyActor, AnyActorLogic, AnyMachineSnapshot, AnyStateMachine, AnyStateNode } from 'xstate';
import { activeStates } from '../process/xstate-internals.js';
import { isMachine, LiveLogic } from './live-logic.js';
import { planChildren } from './migrate-children.js';
import { delaysOf, planDelays } from './migrate-delays.js';
import { nameOf, type Host, type Migration, type Plan } from './migration.js';

function stateAt(machine: AnyStateMachine, { path }: AnyStateNode): AnyStateNode | undefined {
  return path.reduce<AnyStateNode | undefined>((state, key) => state?.states[key], machine.root);
}

/** A history state that remembers one which is gone falls back on its default. */
function historyIn(
  next: AnyStateMachine,
  { machine, historyValue }: AnyMachineSnapshot,
): Record<string, AnyStateNode[]> {
  const entries = Object.entries(historyValue as Record<string, AnyStateNode[]>).flatMap(([id, remembered]) => {
    const history = stateAt(next, machine.getStateNodeById(id) as AnyStateNode);
    const states = remembered.flatMap((state) => stateAt(next, state) ?? []);
    return history?.type === 'history' && states.length === remembered.length ? [[history.id, states] as const] : [];
  });
  return Object.fromEntries(entries);
}

/** XState would take each of these, and leave a machine that is stuck or has lost a state. */
function checkStates({ from, next, states }: Migration): void {
  for (const former of activeStates(from)) {
    const state = stateAt(next, former);
    const where = `it is in ${nameOf(former)}`;
    if (!state || !states.includes(state)) throw new Error(`${where}, which the new machine cannot be in as well`);
    if ((state.type === 'final' || state.type === 'history') && state.type !== former.type) {
      throw new Error(`${where}, which is a ${state.type} state in the new machine`);
    }
  }
}

function planMachine(host: Host, actor: AnyActor, live: LiveLogic, next: AnyStateMachine): Plan {
  const from = actor.getSnapshot() as AnyMachineSnapshot;
  const { value, context } = from;
  const to = next.resolveState({ value, context, historyValue: historyIn(next, from) } as never) as AnyMachineSnapshot;
  const formers = new Map(activeStates(from).map((state) => [stateAt(next, state), state]));
  const migration: Migration = {
    host,
    actor,
    from,
    next,
    states: activeStates(to),
    formerOf: (state) => formers.get(state),
    entryOf(state) {
      const former = formers.get(state);
      const origins = [
        ...Array.from(delaysOf(former).values(), (type) => host.origins.delay(actor, type)),
        ...(former?.invoke ?? []).map(({ id }) =>
          host.origins.ofChildren.get((from.children as Record<string, object>)[id] ?? {}),
        ),
      ];
      return (
        origins.find((origin) => origin)?.event ??
        (former && host.origins.ofStates.get(actor)?.get(former)) ?? { type: 'xstate.init', input: live.input }
      );
    },
  };
  checkStates(migration);
  if (to.status !== 'active') throw new Error('the new machine would be at its end');
  const [changeDelays, changeChildren] = [planDelays(migration), planChildren(migration)];
  const entries = new Map(migration.states.map((state) => [state, migration.entryOf(state)]));
  const gainsAlways = migration.states.some(
    (state) => (state.always?.length ?? 0) > (formers.get(state)?.always?.length ?? 0),
  );
  return () => {
    live.change((_, scope) => {
      live.use(next);
      host.origins.ofStates.set(actor, entries);
      changeDelays();
      return { ...to, children: changeChildren(scope) };
    });
    if (!gainsAlways) return;
    host.later(() => {
      if ((actor.getSnapshot() as AnyMachineSnapshot).status !== 'active') return;
      // Of this type it takes no transition but those of `always`, whose guards may read the latest event's fields.
      const event = { ...host.origins.latest.get(actor), type: 'xstate.init' };
      live.change((snapshot, scope) => live.logic.transition(snapshot, event, scope) as object);
    });
  };
}

export function checkKinds(logic: AnyActorLogic, next: AnyActorLogic): void {
  if (isMachine(logic) !== isMachine(next)) throw new Error('a machine can only be swapped with another machine');
}

/** `input` is set if the actor is to have another than it had. */
export function planLogic(host: Host, actor: AnyActor, next: AnyActorLogic, input?: { value: unknown }): Plan {
  const live = LiveLogic.of(actor) as LiveLogic;
  checkKinds(live.logic, next);
  if (next === live.logic && !input) return () => {};
  if (isMachine(next)) return planMachine(host, actor, live, next);
  // A reducer has started nothing, so its state is all there is to it.
  if (!live.logic.start && !next.start) return () => live.use(next);
  return () => live.restart(next, input ? input.value : live.input, host.cleanUpThrew);
}
