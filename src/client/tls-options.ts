import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions as TlsOptions } from 'node:tls';
import { describe } from '../base/errors.js';
import { urlToHttpOptions } from 'node:url';
import { isObject } from '../base/options.js';
import type { Destination } from './destination.js';

/**
 * What Node's TLS client gets, on every route. Left to itself, it would check the certificate against a Host header,
 * or in a tunnel to an IP address against the proxy's name or `localhost`.
 */
export function tlsOptionsFor({ url, tls, agent }: Destination): TlsOptions {
  const named = tls.servername || (agent as { options?: TlsOptions } | undefined)?.options?.servername;
  const name = named || (urlToHttpOptions(url).hostname as string);
  const check = tls.checkServerIdentity ?? checkServerIdentity;
  return {
    ...tls,
    servername: tls.servername ?? (isIP(name) ? '' : name),
    checkServerIdentity: (_, certificate) => {
      // Node catches nothing here, and the certificate is the peer's to shape.
      try {
        return check(name, certificate);
      } catch (error) {
        return new Error(`checkServerIdentity threw: ${describe(error)}`, { cause: error });
      }
    },
  };
}

const isData = (value: unknown): value is Record<string, unknown> =>
  Array.isArray(value) ||
  (isObject(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value) as object | null));

/** A copy that later changes to the options do not reach. */
export function copyOf<Value>(value: Value): Value {
  if (value instanceof Uint8Array) return Buffer.from(value) as Value;
  if (!isData(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, copyOf(item)])) as Value;
}

/** Whether the options are as in the copy. An object that hides its content, such as a secure context, equals only itself. */
export function sameAsCopy(value: unknown, copy: unknown): boolean {
  if (value instanceof Uint8Array) return copy instanceof Buffer && copy.equals(value);
  if (!isData(value) || !isData(copy)) return value === copy;
  return [...Object.keys(value), ...Object.keys(copy)].every((key) => sameAsCopy(value[key], copy[key]));
}
