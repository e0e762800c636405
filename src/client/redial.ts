import type { ReconnectOptions } from '../public/client.js';
import { checkHeaders, checkUrl } from '../public/dial-options.js';
import type { Failure, Redial } from '../public/failure.js';
import { backoffDelay } from '../base/backoff.js';
import { isA, SockvisorError } from '../base/errors.js';
import { between, shape, type Checks } from '../base/options.js';
import { printable } from '../base/printable.js';
import { hideSecrets } from '../base/secrets.js';
import { toPlain } from '../base/to-plain.js';
import type { CloseInfo } from '../wire/close.js';
import type { DialError } from './dial-error.js';

/** A server's mistake must not silence a client for good. */
const MAX_RETRY_AFTER_MS = 60 * 60 * 1000;

export const checkRedial = shape({
  delay: between(0, Number.MAX_SAFE_INTEGER, 'milliseconds'),
  url: checkUrl,
  headers: checkHeaders,
} satisfies Checks<Redial>);

/** Retry-After is seconds or an HTTP date (RFC 9110 §10.2.3). */
function retryAfter(header: string | undefined): number {
  if (header === undefined) return 0;
  const ms = /^\d+(\.\d+)?$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : 0;
}

export function redialDelay(
  options: ReconnectOptions,
  { attempt, headers }: Pick<Failure, 'attempt' | 'headers'>,
): number {
  const asked = retryAfter(headers?.['retry-after']) * (1 + Math.random() / 10);
  return Math.ceil(Math.max(asked, backoffDelay(options, attempt)));
}

/** An error that can be logged: the original may carry a URL or headers in its fields. */
function withoutSecrets(cause: unknown): unknown {
  return isA(cause, Error) ? Object.assign(new Error(), toPlain(cause)) : toPlain(cause);
}

export function failedDial(
  path: string,
  url: string | undefined,
  attempt: number,
  { why, message, detail }: DialError,
): Failure {
  const text = `${path} could not connect${url ? ` to ${url}` : ''}: ${message}`;
  const options = detail.cause === undefined ? undefined : { cause: withoutSecrets(detail.cause) };
  const error = new SockvisorError(detail.code ?? 'DIAL_FAILED', text, options);
  const { statusText, ...response } = detail.refusal ?? {};
  return { attempt, cause: why, ...response, error };
}

export function lostLink(path: string, attempt: number, info: CloseInfo, decodeError?: Error): Failure {
  const why = printable(hideSecrets((info.cause === 'decode' && decodeError?.message.slice(0, 300)) || info.reason));
  const error = new SockvisorError(
    'DISCONNECTED',
    `${path} lost its link (${info.code}, ${info.cause}${why && `: ${why}`}).`,
  );
  return { attempt, ...info, error };
}
