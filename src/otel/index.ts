import {
  context,
  propagation,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context,
  type Link,
  type Span,
  type SpanContext,
  type TracerProvider,
} from '@opentelemetry/api';
import { describe, isA } from '../base/errors.js';
import { boolean, demand, listOf, object, oneOf, shape, type Checks } from '../base/options.js';
import { isThenable } from '../base/thenable.js';
import { toPlain } from '../base/to-plain.js';
import { Refused } from '../public/authentication.js';
import { CALLBACK_NAMES, type CallbackName, type Invocation, type Middleware } from '../public/middleware.js';

/** What `otel` takes. */
export interface OtelOptions {
  /** By default, the one that the SDK has registered. */
  tracerProvider?: TracerProvider;
  /** Those that get a span. Default `authenticate` (the handshake), `open`, `message`, `error`, `cast` and `call`. */
  callbacks?: readonly CallbackName[];
  /** Records up to about 4 KB of each message, as `sockvisor.message`. Default `false`. */
  content?: boolean;
}

const DEFAULT_CALLBACKS: CallbackName[] = ['authenticate', 'open', 'message', 'error', 'cast', 'call'];
const CONTENT_BYTES = 4096;
/** A path or a user may be a peer's text. */
const MAX_ATTRIBUTE = 256;
const MAX_CARRIED_HEADER = 2048;
const KINDS: Partial<Record<CallbackName, SpanKind>> = {
  authenticate: SpanKind.SERVER,
  message: SpanKind.CONSUMER,
  error: SpanKind.CONSUMER,
};

const checkOptions = shape({
  tracerProvider: object,
  callbacks: listOf(oneOf(...CALLBACK_NAMES)),
  content: boolean,
} satisfies Checks<OtelOptions>);

/** Where a span begins. */
interface Parent {
  readonly context: Context;
  readonly links?: Link[];
}

/** One name for all of a server's connections. */
function nameOf({ callback, kind, path }: Invocation): string {
  const place = kind === 'connection' ? path.slice(0, path.lastIndexOf('/')) : path;
  return `${callback === 'authenticate' ? 'handshake' : callback} ${place}`;
}

function attributesOf(invocation: Invocation, content: boolean): Attributes {
  const { callback, path, user, room, message } = invocation;
  const common = { 'sockvisor.callback': callback, 'sockvisor.path': path.slice(0, MAX_ATTRIBUTE) };
  if (invocation.callback === 'authenticate') {
    // Not the query or the headers, where credentials travel.
    return {
      ...common,
      'url.path': invocation.message.path.slice(0, MAX_ATTRIBUTE),
      'client.address': invocation.message.address,
    };
  }
  const shown = callback === 'error' ? (message as { raw?: unknown }).raw : message;
  const plain = content && shown !== undefined ? toPlain(shown, { bytes: CONTENT_BYTES }) : undefined;
  return {
    ...common,
    'user.id': user?.slice(0, MAX_ATTRIBUTE),
    'sockvisor.room': room?.slice(0, MAX_ATTRIBUTE),
    'sockvisor.message': typeof plain === 'string' ? plain : JSON.stringify(plain),
  };
}

function noteResult(span: Span, { callback }: Invocation, result: unknown): void {
  // Its words may quote the message.
  if (callback === 'error') span.setAttribute('error.type', 'DECODE_FAILED').setStatus({ code: SpanStatusCode.ERROR });
  if (callback !== 'authenticate' || (result && !isA(result, Refused))) return;
  span.setAttribute('http.response.status_code', isA(result, Refused) ? result.answer.status : 401);
}

function noteError(span: Span, error: unknown): void {
  span.recordException(isA(error, Error) ? error : describe(error));
  span.setStatus({ code: SpanStatusCode.ERROR, message: describe(error) });
}

/** Middleware that gives each handshake and message a span, and carries it through calls and casts, also between nodes. */
export function otel(options: OtelOptions = {}): Middleware {
  demand(checkOptions, options, 'otel');
  const { tracerProvider = trace, callbacks = DEFAULT_CALLBACKS, content = false } = options;
  const tracer = tracerProvider.getTracer('sockvisor');
  /** By the headers of the request, which its connection keeps. */
  const handshakes = new WeakMap<object, SpanContext>();

  function parentOf(invocation: Invocation): Parent {
    const { callback, kind, conn } = invocation;
    if (invocation.callback === 'authenticate')
      return { context: propagation.extract(ROOT_CONTEXT, invocation.message.headers) };
    if (kind !== 'connection' || !conn || callback === 'cast' || callback === 'call')
      return { context: context.active() };
    const remote = propagation.extract(ROOT_CONTEXT, conn.upgrade.headers);
    const handshake = handshakes.get(conn.upgrade.headers);
    if (!handshake) return { context: remote };
    // Where the peer asked for no trace, one that lasted as long as the connection would be of no use.
    const joins = callback === 'open' || trace.getSpanContext(remote) !== undefined;
    return joins
      ? { context: trace.setSpanContext(remote, handshake) }
      : { context: remote, links: [{ context: handshake }] };
  }

  const middleware: Middleware = (invocation, next) => {
    const { callback } = invocation;
    if (!callbacks.includes(callback)) return next();
    const { context: parent, links } = parentOf(invocation);
    const span = tracer.startSpan(nameOf(invocation), { kind: KINDS[callback], links }, parent);
    if (span.isRecording()) span.setAttributes(attributesOf(invocation, content));
    if (invocation.callback === 'authenticate') handshakes.set(invocation.message.headers, span.spanContext());
    const returned = (result: unknown): unknown => (noteResult(span, invocation, result), span.end(), result);
    const threw = (error: unknown): never => {
      if (isA(error, Refused)) noteResult(span, invocation, error);
      else if (!invocation.isAbort(error)) noteError(span, error);
      span.end();
      throw error;
    };
    let result: unknown;
    try {
      result = context.with(trace.setSpan(parent, span), next);
    } catch (error) {
      return threw(error);
    }
    return isThenable(result) ? result.then(returned, threw) : returned(result);
  };
  middleware.carrier = {
    save() {
      const saved: Record<string, string> = {};
      propagation.inject(context.active(), saved);
      // A peer may have sent the baggage, which must not use up the room of other carriers.
      return Object.fromEntries(
        Object.entries(saved).filter(([, value]) => JSON.stringify(value).length <= MAX_CARRIED_HEADER),
      );
    },
    restore: (saved, deliver) => context.with(propagation.extract(context.active(), saved), deliver),
  };
  return middleware;
}
