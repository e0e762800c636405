import type { SockvisorError } from '../base/errors.js';
import { callable, shape, type Checks } from '../base/options.js';
import type { Awaitable } from '../base/thenable.js';
import type { CloseInfo } from '../wire/close.js';
import { checkCodec } from '../wire/codec-check.js';
import type { Codec, RawMessage } from '../wire/codec.js';
import type { Identity, Refusal, UpgradeRequest } from './authentication.js';
import { callbackChecks, type Callbacks } from './callbacks.js';
import type { Conn } from './conn.js';
import type { Failure, Redial } from './failure.js';
import { handlerRemedies } from './foreign-options.js';

/** What a connection does. Every callback is optional and may be async; they run one at a time, in arrival order. */
export interface Handler<
  State = unknown,
  Message = unknown,
  Data = unknown,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
> extends Callbacks<
  Conn<State, Message, Data, Input, Out>,
  Omit<Conn<unknown, Message, Data, Input, Out>, 'state'>,
  State,
  Cast,
  Request,
  Reply
> {
  /** Without one, text is a string and binary a Buffer, and any other value is sent as JSON. */
  codec?: Codec<Message, Out>;
  /** On a server, before the upgrade. Anything falsy is a 401. */
  authenticate?(
    request: UpgradeRequest,
  ): Awaitable<Identity<Data> | Refusal | false | null | undefined | '' | 0 | void>;
  /** The socket is open. For a client, after every dial that succeeds. */
  open?(conn: Conn<State, Message, Data, Input, Out>): unknown;
  /** A whole message, decoded. */
  message?(conn: Conn<State, Message, Data, Input, Out>, message: Message): unknown;
  /** The pong has gone out already. */
  ping?(conn: Conn<State, Message, Data, Input, Out>, data: Buffer): unknown;
  pong?(conn: Conn<State, Message, Data, Input, Out>, data: Buffer): unknown;
  /** Once per `open`, whoever closed. Not after a crash or `kill`. */
  close?(conn: Conn<State, Message, Data, Input, Out>, info: CloseInfo): unknown;
  /** A message did not decode. Without this callback, the connection closes with 1007. */
  error?(conn: Conn<State, Message, Data, Input, Out>, error: SockvisorError): unknown;
  /** On a client, before each redial. `false` gives up. */
  retry?(
    conn: Conn<State, Message, Data, Input, Out>,
    failure: Failure,
  ): Awaitable<Redial | boolean | undefined | void>;
}

/**
 * Returns the handler as it is, with its types inferred: the state from `init`, messages from `codec` and
 * `conn.data` from `authenticate`. Write those three before the callbacks that use them.
 */
export function defineHandler<
  State = undefined,
  Message = RawMessage,
  Data = undefined,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>(
  handler: Handler<State, Message, Data, Input, Cast, Request, Reply, Out>,
): Handler<State, Message, Data, Input, Cast, Request, Reply, Out> {
  return handler;
}

export const checkHandler = shape(
  {
    ...callbackChecks,
    codec: checkCodec,
    authenticate: callable,
    open: callable,
    message: callable,
    ping: callable,
    pong: callable,
    close: callable,
    error: callable,
    retry: callable,
  } satisfies Checks<Handler>,
  [],
  handlerRemedies,
);
