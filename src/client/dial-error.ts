import type { IncomingHttpHeaders } from 'node:http';
import type { DialCause } from '../public/failure.js';
import { describe, type ErrorCode } from '../base/errors.js';
import { quoted } from '../http/head.js';

/** An HTTP response in place of an upgrade. */
export interface Refusal {
  readonly status: number;
  readonly statusText?: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
}

/** Why one attempt failed. */
export class DialError extends Error {
  constructor(
    readonly why: DialCause,
    message: string,
    readonly detail: { cause?: unknown; refusal?: Refusal; code?: ErrorCode } = {},
  ) {
    super(message);
  }
}

const HINTS: [RegExp, string][] = [
  [/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/, 'to trust its issuer, set tls.ca'],
  [/ALTNAME_INVALID/, 'to expect another name than the URL has, set tls.servername'],
  [/certificate required|CERTIFICATE_REQUIRED/, 'it wants a client certificate: set tls.key and tls.cert'],
  [/wrong version number|packet length too long/, 'it does not speak TLS there: check the scheme and the port'],
  [/socket hang up/, 'it closed the connection without an answer'],
];

function causeOf(code: string): DialCause {
  if (/^(ENOTFOUND|EAI_)/.test(code)) return 'dns';
  if (code === 'ECONNREFUSED' || code === 'ENOENT') return 'refused';
  if (code === 'ETIMEDOUT') return 'timeout';
  if (/^(HPE_|ERR_HTTP2_(STREAM_|SESSION_)?ERROR)/.test(code)) return 'protocol';
  return /CERT|SSL|TLS|EPROTO|INVALID_CA|INVALID_PURPOSE|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code) ? 'tls' : 'network';
}

/** Sorts an error from Node's network stack. `where` goes before its message. */
export function dialError(cause: unknown, where = ''): DialError {
  if (cause instanceof DialError) return cause;
  const { code, rawPacket } = Object(cause) as { code?: unknown; rawPacket?: Buffer };
  // OpenSSL puts its reason among numbers and the names of its own files.
  const said = describe(cause)
    .trim()
    .replace(/\w*:error:\w+:[^:]*:[^:]*:([^:]+):.*/s, '$1');
  const hint = rawPacket
    ? `its answer begins ${quoted(rawPacket.toString('latin1', 0, 40).split('\r')[0])}`
    : HINTS.find(([pattern]) => pattern.test(`${String(code)} ${said}`))?.[1];
  return new DialError(causeOf(String(code)), `${where}${said}${hint ? ` (${hint})` : ''}`, { cause });
}
