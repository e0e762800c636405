import type { Logger } from 'pino';
import type { InspectionEvent } from 'xstate';
import { aborted } from '../base/errors.js';
import { abortSignal, boolean, interval, is, isObject, object, or, orFunction, type Checks } from '../base/options.js';
import { microtask } from '../base/turns.js';
import { checkBroker, type Broker } from '../cluster/broker.js';
import { checkNodeName } from '../cluster/node-report.js';
import { SHUTDOWN } from '../process/exit.js';
import type { Spec } from '../process/spec.js';
import { AppRuntime, type Overrides } from './runtime.js';

/** How to run a tree. */
export interface AppOptions {
  /** A pino instance, or `false` for silence. By default, JSON lines on stdout. */
  logger?: Logger | false;
  /** Makes this node one of several, with `redis()` from `sockvisor/redis` or `nats()` from `sockvisor/nats`. */
  broker?: Broker;
  /** What `sockvisor nodes` calls this node, and with a broker its log lines too. By default, its host and pid. */
  nodeName?: string;
  /** Given to every XState actor of the app, as `createActor` takes it. */
  inspect?: ((event: InspectionEvent) => void) | { next?(event: InspectionEvent): void };
  /** Whether an error that escapes work which a callback began is a crash of that process, not of the program. Default `true`. */
  contain?: boolean;
  /** Says on stderr who is blocking the event loop, once it has been blocked this long. Off by default. */
  stallAfter?: number;
  /** Stops the app, or its start, when it aborts. */
  signal?: AbortSignal;
}

export const appChecks: Checks<AppOptions> = {
  logger: or(
    is(
      'a pino logger, or false',
      (value) => isObject(value) && typeof value.child === 'function' && isObject(value.levels),
    ),
    false,
  ),
  broker: checkBroker,
  nodeName: checkNodeName,
  inspect: orFunction(object),
  contain: boolean,
  stallAfter: or(interval, Infinity),
  signal: abortSignal,
};

/** Starts a tree that has been checked. If it cannot, nothing is left running when this rejects. */
export async function boot(spec: Spec, options: AppOptions, overrides: Overrides = {}): Promise<AppRuntime> {
  const { signal } = options;
  if (signal?.aborted) throw aborted(`The start of /${spec.id}`, signal);
  const runtime = new AppRuntime(spec, options, overrides);
  runtime.host?.created(runtime);
  if (runtime.cluster) runtime.tree.services.push(await runtime.cluster.start(runtime, runtime.root));
  const root = runtime.placement.create(runtime.root, undefined);
  const stop = (): void => microtask(() => root.stop(SHUTDOWN));
  if (signal?.aborted) stop();
  signal?.addEventListener('abort', stop);
  runtime.finalizers.push(() => signal?.removeEventListener('abort', stop));
  try {
    await root.start();
  } catch (error) {
    await runtime.done;
    throw signal?.aborted ? aborted(`The start of /${spec.id}`, signal) : error;
  }
  return runtime;
}
