import type { Agent } from 'node:http';
import type { TcpSocketConnectOpts } from 'node:net';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { describe } from '../base/errors.js';
import { isObject, object, type Check } from '../base/options.js';
import type { Awaitable } from '../base/thenable.js';
import { canOffer } from '../wire/handshake.js';
import { mergeHeaders, type Headers } from '../http/head.js';
import { tlsProblem } from '../http/pem.js';

/** A value, or a function that gives it afresh for every dial. */
export type PerDial<Value> = Value | (() => Awaitable<Value>);

/** How a client reaches its server. */
export interface DialOptions {
  /** ws, wss, http or https. Credentials in it become Basic authentication. */
  url: PerDial<string | URL>;
  headers?: PerDial<Headers>;
  protocols?: PerDial<string | readonly string[]>;
  // The function counts as options too, so that code which reads `spec.tls?.ca` compiles.
  /** Passed to Node's TLS client. Certificates are verified, against the URL's host, unless this says otherwise. */
  tls?: TlsOptions | (TlsOptions & (() => Awaitable<TlsOptions & object>));
  /** Passed to Node's TCP client. */
  net?: Pick<TcpSocketConnectOpts, 'family' | 'localAddress' | 'lookup'>;
  /** Dials this Unix socket instead of the URL's host. */
  socketPath?: string;
  /** An HTTP(S) proxy's URL, with any credentials, or `env` for HTTPS_PROXY, HTTP_PROXY and NO_PROXY. */
  proxy?: string | URL;
  agent?: Agent;
  /**
   * Connects over HTTP/2 (RFC 8441), on one connection with the app's other clients of that origin.
   * Where the server can't, `prefer` falls back to HTTP/1.1, and `require` fails with `HTTP2_UNSUPPORTED`.
   */
  http2?: 'prefer' | 'require';
  /** Follows up to 10 redirects. Your headers, subprotocols and credentials never go to another origin. */
  followRedirects?: boolean;
  /** For a whole attempt: functions, DNS, proxy, TLS, redirects and handshake. Default 10,000. */
  connectTimeout?: number;
}

export function parseUrl(given: unknown, base?: URL): URL | undefined {
  if ((typeof given !== 'string' && !(given instanceof URL)) || !URL.canParse(String(given), base?.href))
    return undefined;
  const url = new URL(given, base);
  url.protocol = url.protocol.replace(/^http/, 'ws');
  url.hash = '';
  return /^wss?:$/.test(url.protocol) ? url : undefined;
}

export const checkUrl: Check = (value, name) =>
  parseUrl(value) ? undefined : `${name} must be a valid URL that starts with ws://, wss://, http:// or https://.`;

export const checkHeaders: Check = (value, name) => {
  if (!isObject(value)) return object(value, name);
  if (Symbol.iterator in value) return `${name} must be a plain object. Use Object.fromEntries.`;
  try {
    mergeHeaders(value as Headers);
  } catch (error) {
    return `${name} cannot be sent: ${describe(error)}.`;
  }
};

export const checkTls: Check = (value, name) => object(value, name) ?? tlsProblem(value as TlsOptions, 'client', name);

export const checkProtocols: Check = (value, name) => {
  const list: unknown[] = [value].flat();
  if (list.every((each) => typeof each === 'string') && canOffer(list)) return undefined;
  // Without the value, which may be a token.
  return `${name} must be a subprotocol, or an array of different ones, without spaces or separators.`;
};
