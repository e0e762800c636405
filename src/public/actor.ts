import { type AnyActorLogic, type InputFrom } from 'xstate';
import { is, isObject, shape, type Checks } from '../base/options.js';
import { specChecks, type SpecOptions } from '../process/spec.js';
import { handlerOptionChecks, type HandlerOptions } from './callbacks.js';

/** What `actor` takes. */
export interface ActorOptions<Logic extends AnyActorLogic = AnyActorLogic>
  extends SpecOptions, HandlerOptions<InputFrom<Logic>> {
  /** A machine, or any other XState actor logic. */
  logic: Logic;
}

/** What `actor` returns. */
export interface ActorSpec<Logic extends AnyActorLogic = AnyActorLogic> extends Readonly<ActorOptions<Logic>> {
  readonly kind: 'actor';
}

/** Supervises your own XState logic. Reaching a final state is a normal exit, and an error is a crash. */
export function actor<Logic extends AnyActorLogic>(options: ActorOptions<Logic>): ActorSpec<Logic> {
  return { ...options, kind: 'actor' };
}

export const checkLogic = is(
  'XState actor logic, such as a machine',
  (value) =>
    isObject(value) && typeof value.transition === 'function' && typeof value.getInitialSnapshot === 'function',
);

export const checkActor = shape(
  { ...specChecks, ...handlerOptionChecks, logic: checkLogic } satisfies Checks<ActorSpec>,
  ['id', 'logic'],
);
