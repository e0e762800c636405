import type { Logger } from 'pino';
import type { InspectionEvent } from 'xstate';
import {
  abortSignal,
  boolean,
  interval,
  is,
  isObject,
  object,
  or,
  orFunction,
  shape,
  type Checks,
} from '../base/options.js';
import { checkBroker, type Broker } from '../cluster/broker.js';
import { checkNodeName } from '../cluster/node-report.js';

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

const appName = is(
  'letters, digits, dots, underscores and hyphens',
  (value) => typeof value === 'string' && /^\w[\w.-]*$/.test(value),
);

export const checkConsole = or(shape({ name: appName }, ['name']), true, false);
