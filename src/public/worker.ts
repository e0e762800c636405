import { interval, shape, type Checks } from '../base/options.js';
import { specChecks, type SpecOptions } from '../process/spec.js';
import { callbackChecks, handlerOptionChecks, type HandlerOptions, type WorkerHandler } from './callbacks.js';

/** What `worker` takes. */
export interface WorkerOptions<State = unknown, Input = unknown, Cast = unknown, Request = unknown, Reply = unknown>
  extends SpecOptions, HandlerOptions<Input> {
  handler: WorkerHandler<State, Input, Cast, Request, Reply>;
  /** After this long without a message, `info` gets `{ type: 'idle' }`, once. */
  idleTimeout?: number;
}

/** What `worker` returns. */
export interface WorkerSpec<State = unknown, Cast = unknown, Request = unknown, Reply = unknown> extends Readonly<
  WorkerOptions<State, unknown, Cast, Request, Reply>
> {
  readonly kind: 'worker';
}

/** A process with a handler and no socket. */
export function worker<State = undefined, Input = unknown, Cast = unknown, Request = unknown, Reply = unknown>(
  options: WorkerOptions<State, Input, Cast, Request, Reply>,
): WorkerSpec<State, Cast, Request, Reply> {
  return { ...options, kind: 'worker' };
}

export const checkWorkerHandler = shape(callbackChecks);

export const checkWorker = shape(
  {
    ...specChecks,
    ...handlerOptionChecks,
    handler: checkWorkerHandler,
    idleTimeout: interval,
  } satisfies Checks<WorkerSpec>,
  ['id', 'handler'],
);
