import { inspect, types } from 'node:util';
import { hideSecrets } from './secrets.js';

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

/** A line about anything that was thrown, which need not be an Error, nor safe to touch. */
export function describe(thrown: unknown): string {
  try {
    if (thrown instanceof AggregateError && !thrown.message) return thrown.errors.map(describe).join('; ');
    if (thrown instanceof Error || types.isNativeError(thrown))
      return hideSecrets(String(thrown.message) || thrown.name);
    return hideSecrets(
      typeof thrown === 'string' && thrown ? thrown : inspect(thrown, { depth: 1, breakLength: Infinity }),
    );
  } catch {
    return 'a value that cannot be shown';
  }
}

export function aborted(what: string, signal: AbortSignal): SockvisorError {
  return new SockvisorError('ABORTED', `${what} was aborted by its signal.`, { cause: signal.reason });
}
