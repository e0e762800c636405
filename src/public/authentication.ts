import type { IncomingHttpHeaders } from 'node:http';
import type { PeerCertificate } from 'node:tls';
import { demand, integer, is, object, shape } from '../base/options.js';
import { lowerCased, mergeHeaders, type Headers, type HttpAnswer } from '../http/head.js';
import type { UserId } from './app.js';

/** A peer's certificate, as Node describes it. */
export interface ClientCertificate extends PeerCertificate {
  /** Whether an issuer in `tls.ca` vouches for it. Under `rejectUnauthorized: false`, believe nothing in it otherwise. */
  readonly authorized: boolean;
}

/** A peer's request to connect, as `authenticate` sees it. */
export interface UpgradeRequest {
  /** The path and query, as sent. */
  readonly url: string;
  readonly path: string;
  /** What the `:name` parts of the server's `path` stand for, decoded. */
  readonly params: Readonly<Record<string, string | undefined>>;
  readonly query: URLSearchParams;
  /** With lower-case names. */
  readonly headers: IncomingHttpHeaders;
  readonly cookies: Readonly<Record<string, string | undefined>>;
  /** The peer's IP address, seen through the proxies in `trustProxy`. */
  readonly address: string;
  /** The subprotocols that the peer offers. */
  readonly protocols: readonly string[];
  /** From `Authorization: Basic`, read as UTF-8, or as Latin-1 where it is not that. `passwordBytes` is exact. */
  readonly basic: { readonly username: string; readonly password: string; readonly passwordBytes: Buffer } | undefined;
  /** The certificate that the peer presented, if the server's `tls` has `requestCert`. */
  readonly certificate: ClientCertificate | undefined;
  /** The token from `Authorization: Bearer`. */
  readonly bearer: string | undefined;
  /** Aborts when the peer leaves, or the deadline passes. */
  readonly signal: AbortSignal;
}

/** Who connected. */
export interface Identity<Data = unknown> {
  user: UserId;
  /** Becomes `conn.data`. */
  data?: Data;
  /** The connection's id; random by default. It replaces an older connection of this user with that id. */
  id?: string | number;
  /** Added to the response. */
  headers?: Headers;
  /** One of the offered subprotocols. */
  protocol?: string;
  /** When the connection closes with 3000, unless `conn.renew` moves it. A number is milliseconds since the epoch. */
  expiresAt?: Date | number;
}

/** What `refuse` returns. */
export interface Refusal {
  readonly refused: HttpAnswer;
}

export class Refused implements Refusal {
  readonly refused: HttpAnswer;
  readonly #answer: HttpAnswer;

  constructor(answer: HttpAnswer) {
    this.#answer = { ...answer, headers: mergeHeaders(answer.headers) };
    this.refused = { ...answer, headers: lowerCased(answer.headers) };
  }

  /** With its headers spelled as they were given. */
  get answer(): HttpAnswer {
    return this.#answer;
  }
}

const refusalChecks = shape({
  headers: object,
  body: is('a string or bytes', (body) => typeof body === 'string' || body instanceof Uint8Array),
});

/** For `authenticate` to return or throw: answers the request with this HTTP response. */
export function refuse(status: number, response: { headers?: Headers; body?: string | Uint8Array } = {}): Refusal {
  demand(integer(200, 599), status, 'refuse', 'status');
  demand(refusalChecks, response, 'refuse');
  return new Refused({ status, headers: response.headers, body: response.body });
}

function challenge(status: number, scheme: string, params: Record<string, string | undefined>): Refusal {
  const quoted = Object.entries(params).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}="${value.replace(/[^\x20-\x7e]/g, '?').replace(/["\\]/g, '\\$&')}"`,
  );
  return refuse(status, { headers: { 'WWW-Authenticate': `${scheme} ${quoted.join(', ')}` } });
}

/** A 401 that asks for Basic credentials (RFC 7617). */
export function refuseBasic({ realm = 'websocket' }: { realm?: string } = {}): Refusal {
  return challenge(401, 'Basic', { realm, charset: 'UTF-8' });
}

/** Asks for a Bearer token (RFC 6750 §3): 401, or 400 for `invalid_request` and 403 for `insufficient_scope`. */
export function refuseBearer(
  options: {
    realm?: string;
    error?: 'invalid_request' | 'invalid_token' | 'insufficient_scope';
    description?: string;
    scope?: string;
  } = {},
): Refusal {
  const { realm = 'websocket', error, description, scope } = options;
  const status = error === 'invalid_request' ? 400 : error === 'insufficient_scope' ? 403 : 401;
  return challenge(status, 'Bearer', { realm, error, error_description: description, scope });
}

export const checkExpiry = is('a Date, or milliseconds since the epoch', (time) => {
  return (time instanceof Date || typeof time === 'number') && !Number.isNaN(Number(time));
});

export const checkUserId = is('a string or a number', (value) => {
  return (typeof value === 'string' && value !== '') || Number.isFinite(value) || typeof value === 'bigint';
});
