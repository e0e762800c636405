import { backoffChecks, type Backoff } from '../base/backoff.js';
import {
  anything,
  boolean,
  deadline,
  integer,
  interval,
  is,
  limit,
  object,
  oneOf,
  or,
  orFunction,
  shape,
  string,
  type Check,
  type Checks,
} from '../base/options.js';
import { NO_HTTP2 } from '../base/platform.js';
import { specChecks, type SpecOptions } from '../process/spec.js';
import type { RawMessage } from '../wire/codec.js';
import type { HeartbeatOptions } from '../wire/link/heartbeat.js';
import { connectionChecks, heartbeatChecks, type ConnectionOptions } from './connection-options.js';
import { checkHeaders, checkProtocols, checkTls, checkUrl, parseUrl, type DialOptions } from './dial-options.js';
import { clientRemedies, heartbeatRemedies, reconnectRemedies } from './foreign-options.js';
import { checkHandler, type Handler } from './handler.js';

/** When to dial again. The delays are jittered. */
export interface ReconnectOptions extends Backoff {
  /** A link must last this long for the delay to start afresh. Default 5000. */
  stableAfter?: number;
  /** Redials in a row before giving up. No limit by default. */
  maxAttempts?: number;
}

/** What `client` takes. */
export interface ClientOptions<
  State = unknown,
  Message = unknown,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>
  extends SpecOptions, DialOptions, ConnectionOptions<Input> {
  handler: Handler<State, Message, unknown, Input, Cast, Request, Reply, Out>;
  reconnect?: ReconnectOptions | false;
  /** With `message`, a value or a function, that is sent through the codec in place of a ping frame. */
  heartbeat?: (HeartbeatOptions & { message?: unknown }) | false;
  /**
   * Keeps up to `max` messages while the link is down. Without it, `send` returns `false`.
   * `maxBytes` is 8 times `maxBuffered` by default.
   */
  queue?: { max: number; maxBytes?: number };
  /** Sends at most this many messages in any `period`. The rest wait. */
  pace?: { messages: number; period: number };
  /** Makes the first start wait for a link, and fail on giving up or at `startTimeout`. */
  waitForOpen?: boolean;
}

/** What `client` returns. */
export interface ClientSpec<
  State = unknown,
  Message = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
> extends Readonly<ClientOptions<State, Message, unknown, Cast, Request, Reply, Out>> {
  readonly kind: 'client';
}

/** One outgoing connection, which dials again whenever its link ends. */
export function client<
  State = undefined,
  Message = RawMessage,
  Input = unknown,
  Cast = unknown,
  Request = unknown,
  Reply = unknown,
  Out = unknown,
>(
  options: ClientOptions<State, Message, Input, Cast, Request, Reply, Out>,
): ClientSpec<State, Message, Cast, Request, Reply, Out> {
  return { ...options, kind: 'client' };
}

const clientChecks: Checks<ClientSpec> = {
  ...specChecks,
  ...connectionChecks,
  handler: checkHandler,
  url: orFunction(checkUrl),
  headers: orFunction(checkHeaders),
  protocols: orFunction(checkProtocols),
  tls: orFunction(object),
  net: object,
  socketPath: string,
  proxy: is("an http or https URL, or 'env'", (value) => {
    return value === 'env' || (/^https?:\/\//i.test(String(value)) && URL.canParse(String(value)));
  }),
  agent: object,
  http2: oneOf('prefer', 'require'),
  followRedirects: boolean,
  connectTimeout: interval,
  reconnect: or(
    shape({ ...backoffChecks, stableAfter: deadline, maxAttempts: limit(0) }, [], reconnectRemedies),
    false,
  ),
  heartbeat: or(shape({ ...heartbeatChecks, message: anything }, [], heartbeatRemedies), false),
  queue: shape({ max: integer(1), maxBytes: limit(1) }, ['max']),
  pace: shape({ messages: integer(1), period: interval }, ['messages', 'period']),
  waitForOpen: boolean,
};

/** A pool's members need no id. */
export function clientShape(required: readonly string[]): Check {
  const checkShape = shape(clientChecks, required, clientRemedies);
  return (value, name) => {
    const problem = checkShape(value, name);
    if (problem) return problem;
    const { http2, proxy, agent, tls, url } = value as ClientSpec;
    if (http2 && (proxy || agent)) return 'http2 cannot go through a proxy or an agent. Leave one out.';
    if (http2 === 'require' && NO_HTTP2) return `${NO_HTTP2}. Set http2 to 'prefer', or leave it out.`;
    const checkable = typeof tls === 'object' && parseUrl(url)?.protocol !== 'ws:';
    return checkable ? checkTls(tls, name ? `${name}.tls` : 'tls') : undefined;
  };
}

export const checkClient = clientShape(['id', 'url', 'handler']);
