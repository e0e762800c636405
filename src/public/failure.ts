import type { IncomingHttpHeaders } from 'node:http';
import type { SockvisorError } from '../base/errors.js';
import type { CloseCause } from '../wire/close.js';
import type { Headers } from '../http/head.js';

/**
 * Why a dial failed. `options`: a `url`, `headers`, `protocols` or `tls` function threw, or gave something unusable.
 * `refused`: nothing listens there. `upgrade`: the server answered with another HTTP status.
 */
export type DialCause =
  'options' | 'dns' | 'refused' | 'network' | 'proxy' | 'tls' | 'timeout' | 'upgrade' | 'protocol';

/** Why a client is about to dial again. */
export interface Failure {
  /** Failures in a row, from 1. The count starts afresh after a link that lasted `stableAfter`. */
  readonly attempt: number;
  readonly cause: DialCause | CloseCause;
  /** Of a link that was open: its close code and reason. */
  readonly code?: number;
  readonly reason?: string;
  /** Of a refused upgrade: the response, with at most 4 KiB of its body. */
  readonly status?: number;
  readonly headers?: IncomingHttpHeaders;
  readonly body?: string;
  readonly error: SockvisorError;
}

/** Changes to the next dial. A `url` or `headers` holds for that dial alone. */
export interface Redial {
  delay?: number;
  url?: string | URL;
  /** Added to the spec's headers. */
  headers?: Headers;
}
