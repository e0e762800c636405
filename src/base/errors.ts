import { inspect } from 'node:util';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { excerpt } from './secrets.js';
import { isError, toPlain } from './to-plain.js';

/** Why an operation failed. Codes are stable; messages may be reworded. */
export type ErrorCode =
  | 'ABORTED'
  | 'ALREADY_RUNNING'
  | 'BROKER_UNAVAILABLE'
  | 'CALLING_SELF'
  | 'DECODE_FAILED'
  | 'DIAL_FAILED'
  | 'DISCONNECTED'
  | 'ENCODE_FAILED'
  | 'EXITED'
  | 'GAVE_UP'
  | 'HTTP2_UNSUPPORTED'
  | 'ID_TAKEN'
  | 'INVALID_ARGUMENT'
  | 'INVALID_SPEC'
  | 'LOAD_FAILED'
  | 'MAILBOX_FULL'
  | 'MESSAGE_TOO_BIG'
  | 'MISSING_DEPENDENCY'
  | 'NAME_TAKEN'
  | 'NOT_CONNECTED'
  | 'NOT_FOUND'
  | 'POOL_FULL'
  | 'PROTOCOL_ERROR'
  | 'QUEUE_FULL'
  | 'REJECTED'
  | 'START_FAILED'
  | 'SWAP_FAILED'
  | 'TIMEOUT'
  | 'TOO_MANY_CHILDREN'
  | 'UNSUPPORTED';

/** Every error that sockvisor raises. The message names the cause and the remedy. */
export class SockvisorError extends Error {
  override readonly name = 'SockvisorError';
  /** What to branch on. */
  readonly code: ErrorCode;
  /** With `DECODE_FAILED`: the message as it came. It is not enumerable, so that it stays out of logs. */
  declare readonly raw?: string | Buffer;
  /** With `DECODE_FAILED`: what the schema of `json` found wrong, if the message got that far. */
  declare readonly issues?: readonly StandardSchemaV1.Issue[];

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** `instanceof`, for what was thrown: on a revoked proxy, even that throws. */
export function isA<Instance>(thrown: unknown, Class: abstract new (...args: never[]) => Instance): thrown is Instance {
  try {
    return thrown instanceof Class;
  } catch {
    return false;
  }
}

const MAX_DESCRIPTION = 4000;

/** A line about anything that was thrown, which need not be an Error, nor safe to touch. */
export function describe(thrown: unknown): string {
  try {
    if (thrown instanceof AggregateError && !thrown.message)
      return excerpt(thrown.errors.slice(0, 20).map(describe).join('; '), MAX_DESCRIPTION);
    if (isError(thrown)) return excerpt(String(thrown.message) || thrown.name, MAX_DESCRIPTION);
    if (typeof thrown === 'string' && thrown) return excerpt(thrown, MAX_DESCRIPTION);
    const shown = typeof thrown === 'object' ? toPlain(thrown, { bytes: MAX_DESCRIPTION, thrown: true }) : thrown;
    return excerpt(inspect(shown, { depth: 1, breakLength: Infinity }), MAX_DESCRIPTION);
  } catch {
    return 'a value that cannot be shown';
  }
}

export function aborted(what: string, signal: AbortSignal): SockvisorError {
  return new SockvisorError('ABORTED', `${what} was aborted by its signal.`, { cause: signal.reason });
}

/** The result, or `undefined` where the reason for a failure is of no use. */
export function orNothing<Result>(step: () => Result): Result | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}
