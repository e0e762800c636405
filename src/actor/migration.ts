import type {
  AnyActor,
  AnyActorLogic,
  AnyEventObject,
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyStateNode,
} from 'xstate';
import type { Origins } from './origins.js';

/** Makes a change that has been worked out already. Working it out changes no actor, and throws to refuse it. */
export type Plan = () => void;

/** What a swap needs of the process that it happens in. */
export interface Host {
  readonly origins: Origins;
  /** Those that run. A snapshot lists only the last of several with one id, or with none. */
  childrenOf(actor: AnyActor): AnyActor[];
  /** Whether events that its actors have sent still wait in the mailbox. */
  readonly holdsEvents: boolean;
  plan(actor: AnyActor, next: AnyActorLogic, input?: { value: unknown }): Plan;
  /** Runs it in a turn of its own, so not while the process is suspended. */
  later(step: () => void): void;
  cleanUpThrew(error: unknown): void;
}

/** One machine's move to its next version. */
export interface Migration {
  readonly host: Host;
  readonly actor: AnyActor;
  readonly from: AnyMachineSnapshot;
  readonly next: AnyStateMachine;
  /** The active states of the next version. */
  readonly states: readonly AnyStateNode[];
  /** The active state of the old version that is in the same place. */
  formerOf(state: AnyStateNode): AnyStateNode | undefined;
  /** The event that entered the state, or the one that started the machine if that is not known. */
  entryOf(state: AnyStateNode): AnyEventObject;
}

export const nameOf = (state: AnyStateNode): string => state.path.join('.') || state.id;
