// All that sockvisor uses of XState beyond its documentation. See base/fence.ts.
import type {
  AnyActor,
  AnyActorLogic,
  AnyEventObject,
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyStateNode,
} from 'xstate';
import dependencies from '../base/dependencies.cjs';
import { fastPath, hasAll, required, unfit } from '../base/fence.js';

const VERSION = 'xstate 5.33';

// A root actor takes 3 KB, most of it for a system and for subscribers, which a process's own actor has no use for.

/** Fields that stay empty or unused in an actor with no subscriber, parent or action. */
const UNUSED = 'observers eventListeners options _parent _deferred _actorScope';
let shared: { parent: AnyActor; fields: object } | undefined;

const canShare = fastPath('An XState actor', () => {
  const parent = dependencies.xstate.createEmptyActor() as AnyActor;
  shared = { parent, fields: Object.fromEntries(UNUSED.split(' ').map((key) => [key, Reflect.get(parent, key)])) };
  return hasAll(parent, UNUSED);
});

/** For a chart with no actions. It shares those parts with all others, so it must never be given out. */
export function createLeanActor(chart: AnyStateMachine): AnyActor {
  const { createActor } = dependencies.xstate;
  if (!canShare() || !shared) return createActor(chart);
  // Naming a parent is the way to give actors its system. They forget it at once, so it hears nothing.
  return Object.assign(createActor(chart, { parent: shared.parent }), shared.fields);
}

// The rest is for `actor()`, to suspend and swap a user's actors. XState has no public way to do either.

/** Every event between two actors of a system goes through one. */
export type Relay = (source: AnyActor | undefined, target: AnyActor, event: AnyEventObject) => void;

type System = AnyActor['system'];
interface SystemInside {
  _relay: Relay;
  _register(sessionId: string, actor: AnyActor): void;
  _unregister(actor: AnyActor): void;
  _set(systemId: string, actor: AnyActor): void;
}

const inside = (system: System): SystemInside => system as unknown as SystemInside;

export const demandSwappable = required('actor()', VERSION, () => {
  const actor = dependencies.xstate.createActor(dependencies.xstate.createMachine({}));
  return (
    hasAll(actor, 'logic options _send _parent _syncSnapshot') &&
    hasAll(actor.system, 'scheduler _relay _register _unregister _set') &&
    '_scheduledEvents' in actor.system.getSnapshot() &&
    '_nodes' in actor.getSnapshot()
  );
});

export const relayOf = (system: System): Relay => inside(system)._relay.bind(system);

/** Gives the system itself, or an heir of it, another relay. */
export const withRelay = (system: System, relay: Relay): System => Object.assign(system, { _relay: relay });

/** Past the system, so that no inspector hears of it. */
export function sendUnseen(actor: AnyActor, event: object): void {
  (actor as unknown as { _send(event: object): void })._send(event);
}

export const parentOf = (actor: AnyActor): unknown => actor._parent;
export const inputOf = (actor: AnyActor): unknown => actor.options.input;

export function setLogic(actor: AnyActor, logic: AnyActorLogic): void {
  actor.logic = logic;
}

/** `undefined` for logic that is no machine. */
export const statesIn = (snapshot: object): AnyStateNode[] | undefined =>
  (snapshot as Partial<AnyMachineSnapshot>)._nodes;

/** The user's machine may be of another copy of xstate than the one that was checked. */
export function activeStates(snapshot: AnyMachineSnapshot): AnyStateNode[] {
  const states = statesIn(snapshot);
  if (states) return states;
  throw unfit('A swap of a machine', VERSION);
}

/** The delays that it waits for, by their ids. */
export function timersOf(actor: AnyActor): Map<string, { startedAt: number; delay: number }> {
  const scheduled = Object.values(actor.system.getSnapshot()._scheduledEvents);
  return new Map(scheduled.filter(({ source }) => source === actor).map((timer) => [timer.id, timer]));
}

export const unregister = (child: AnyActor): void => inside(child.system)._unregister(child);

/** Does to a running child what XState does to one that it invokes. Its old `systemId` must be free by now. */
export function reinvoke(
  parent: AnyActor,
  child: AnyActor,
  { id, src, systemId, onSnapshot }: AnyStateNode['invoke'][number],
): void {
  const system = inside(parent.system);
  Object.assign(child, { id, src, systemId });
  system._register(child.sessionId, child);
  if (systemId) system._set(systemId, child);
  if (!onSnapshot || Reflect.get(child, '_syncSnapshot')) return;
  Reflect.set(child, '_syncSnapshot', true);
  child.subscribe((snapshot: { status: string }) => {
    if (snapshot.status === 'active') system._relay(child, parent, { type: `xstate.snapshot.${child.id}`, snapshot });
  });
}
