import type { IncomingHttpHeaders } from 'node:http';
import type { DialCause } from '../api/failure.js';
import { describe, type ErrorCode } from '../base/errors.js';

/** An HTTP response in place of an upgrade. */
export interface Refusal {
  readonly status: number;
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

/** Sorts an error from Node's network stack. */
export function dialError(cause: unknown): DialError {
  if (cause instanceof DialError) return cause;
  const code = String((cause as NodeJS.ErrnoException | undefined)?.code);
  const fail = (why: DialCause, hint = ''): DialError => new DialError(why, describe(cause).trim() + hint, { cause });
  if (/^(ENOTFOUND|EAI_)/.test(code)) return fail('dns');
  if (code === 'ECONNREFUSED' || code === 'ENOENT') return fail('refused');
  if (code === 'ETIMEDOUT') return fail('timeout');
  if (code.startsWith('HPE_')) return fail('protocol');
  if (/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)) return fail('tls', ' (to trust its issuer, set tls.ca)');
  return fail(/CERT|SSL|TLS|EPROTO|INVALID_CA|INVALID_PURPOSE/.test(code) ? 'tls' : 'network');
}
