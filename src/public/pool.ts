import { integer, limit, shape, type Checks } from '../base/options.js';
import { specChecks, type SpecOptions } from '../process/spec.js';
import type { RawMessage } from '../wire/codec.js';
import { clientShape, type ClientOptions } from './client.js';
import { interceptingChecks, type Intercepting } from './middleware.js';
import { restartChecks, type RestartOptions } from './supervisor.js';

/** What `pool` takes. Its `maxRestarts` is 3 for each member by default. */
export interface PoolOptions<
  State = unknown,
  Message = unknown,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>
  extends SpecOptions, RestartOptions, Intercepting {
  size: number;
  /** Temporary members that may be added while all are checked out. Default 0. */
  overflow?: number;
  /** The most standing subscriptions on one member. No limit by default. */
  maxSubscriptions?: number;
  /** What each member runs: a `client` spec, or its options. Members are numbered, whatever its `id` and `name`. */
  client: Omit<ClientOptions<State, Message, Input, Cast, Request, Reply, Out>, 'id'> & { id?: string };
}

/** What `pool` returns. */
export interface PoolSpec<
  State = unknown,
  Message = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
> extends Readonly<PoolOptions<State, Message, unknown, Cast, Request, Reply, Out>> {
  readonly kind: 'pool';
}

/** Many clients as one. */
export function pool<
  State = undefined,
  Message = RawMessage,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>(
  options: PoolOptions<State, Message, Input, Cast, Request, Reply, Out>,
): PoolSpec<State, Message, Cast, Request, Reply, Out> {
  return { ...options, kind: 'pool' };
}

export const checkPool = shape(
  {
    ...specChecks,
    ...restartChecks,
    ...interceptingChecks,
    size: integer(1, 100_000),
    overflow: integer(0),
    maxSubscriptions: limit(1),
    client: clientShape(['url', 'handler']),
  } satisfies Checks<PoolSpec>,
  ['id', 'size', 'client'],
);
