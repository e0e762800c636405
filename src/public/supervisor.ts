import { backoffChecks, type Backoff } from '../base/backoff.js';
import { anything, deadline, limit, listOf, oneOf, or, shape, type Checks } from '../base/options.js';
import { restartOf, specChecks, type Spec, type SpecOptions } from '../process/spec.js';
import { interceptingChecks, type Intercepting } from './middleware.js';

/** Who restarts with a child that failed: nobody, all its siblings, or those started after it. */
export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one';

/** Whether a supervisor stops when any, or the last, of its `significant` children has finished. */
export type AutoShutdown = 'never' | 'any_significant' | 'all_significant';

/** How often, and how fast, a supervisor restarts its children. */
export interface RestartOptions {
  /** With more restarts than this within `period`, the supervisor gives up. Default 3. */
  maxRestarts?: number;
  /** Default 5000. */
  period?: number;
  /** Waits before each restart. The delay starts afresh for a child that ran for a whole `period`. Off by default. */
  backoff?: Backoff | boolean;
}

/** A supervisor's policy, which is also its state for `getState` and `replaceState`. */
export interface SupervisorPolicy extends RestartOptions {
  /** Default `one_for_one`. */
  strategy?: Strategy;
  /** Default `never`. */
  autoShutdown?: AutoShutdown;
}

/** What `supervisor` takes. */
export interface SupervisorOptions extends SpecOptions, SupervisorPolicy, Intercepting {
  /** Started in this order, and stopped in reverse. */
  children?: readonly Spec[];
}

/** What `supervisor` returns. */
export interface SupervisorSpec extends Readonly<SupervisorOptions> {
  readonly kind: 'supervisor';
}

/** What `dynamicSupervisor` takes. */
export interface DynamicSupervisorOptions extends SpecOptions, RestartOptions, Intercepting {
  /** No limit by default. */
  maxChildren?: number;
}

/** What `dynamicSupervisor` returns. */
export interface DynamicSupervisorSpec extends Readonly<DynamicSupervisorOptions> {
  readonly kind: 'dynamicSupervisor';
}

/** Runs an ordered list of children, and restarts them by a strategy. */
export function supervisor(options: SupervisorOptions): SupervisorSpec {
  return { ...options, kind: 'supervisor' };
}

/** Runs children that `startChild` adds. Each restarts alone, and all stop together. */
export function dynamicSupervisor(options: DynamicSupervisorOptions): DynamicSupervisorSpec {
  return { ...options, kind: 'dynamicSupervisor' };
}

export const restartChecks: Checks<RestartOptions> = {
  maxRestarts: limit(0),
  period: deadline,
  backoff: or(shape(backoffChecks), true, false),
};

export const policyChecks: Checks<SupervisorPolicy> = {
  ...restartChecks,
  strategy: oneOf('one_for_one', 'one_for_all', 'rest_for_one'),
  autoShutdown: oneOf('never', 'any_significant', 'all_significant'),
};

export const checkSupervisor = shape(
  {
    ...specChecks,
    ...policyChecks,
    ...interceptingChecks,
    children: listOf(anything),
  } satisfies Checks<SupervisorSpec>,
  ['id'],
);

export const checkDynamicSupervisor = shape(
  {
    ...specChecks,
    ...restartChecks,
    ...interceptingChecks,
    maxChildren: limit(0),
  } satisfies Checks<DynamicSupervisorSpec>,
  ['id'],
);

/** What is wrong with `child.significant` under a supervisor with that `autoShutdown`. */
export function significanceProblem(child: Spec, autoShutdown: AutoShutdown = 'never'): string | undefined {
  if (!child.significant) return undefined;
  if (restartOf(child) === 'permanent') {
    return "a permanent child cannot be significant. Set restart to 'transient' or 'temporary'.";
  }
  if (autoShutdown === 'never') {
    return "a significant child needs a supervisor whose autoShutdown is 'any_significant' or 'all_significant'.";
  }
  return undefined;
}
