import { unescape } from 'node:querystring';
import {
  checkHeaders,
  checkProtocols,
  checkUrl,
  parseUrl,
  type DialOptions,
  type PerDial,
} from '../api/dial-options.js';
import type { Redial } from '../api/failure.js';
import { demand, type Check } from '../base/options.js';
import { normalizeHeaders, type NormalHeaders } from '../wire/http-head.js';

/** Where one request goes, and what it carries. */
export interface Destination {
  /** ws or wss, with no credentials. */
  readonly url: URL;
  readonly headers: NormalHeaders;
  readonly protocols: readonly string[];
  /** Whether a redirect has led away from the origin that the user named. */
  readonly foreign: boolean;
}

async function evaluate<Value>(
  given: PerDial<Value> | undefined,
  check: Check,
  name: string,
): Promise<Value | undefined> {
  const value = typeof given === 'function' ? await (given as () => Value)() : given;
  if (value !== undefined || name === 'url') demand(check, value, 'The dial', name);
  return value;
}

/** Calls the spec's functions, and applies what `retry` asked for. */
export async function destinationOf(options: DialOptions, redial: Redial | undefined): Promise<Destination> {
  const url = parseUrl(await evaluate(redial?.url ?? options.url, checkUrl, 'url')) as URL;
  const headers = {
    ...normalizeHeaders(await evaluate(options.headers, checkHeaders, 'headers')),
    ...normalizeHeaders(redial?.headers),
  };
  const protocols = [(await evaluate(options.protocols, checkProtocols, 'protocols')) ?? []].flat();
  if (url.username || url.password) {
    headers.authorization ??= `Basic ${Buffer.from(`${unescape(url.username)}:${unescape(url.password)}`).toString('base64')}`;
    url.username = url.password = '';
  }
  return { url, headers, protocols, foreign: false };
}

/** Any header may be a credential, so another origin gets none of them. Throws if it must not be followed. */
export function redirected(from: Destination, location: string): Destination {
  const url = parseUrl(location, from.url);
  if (!url) throw new Error('it redirects to something that is not a WebSocket URL');
  if (from.url.protocol === 'wss:' && url.protocol === 'ws:')
    throw new Error('it redirects from wss to unencrypted ws');
  url.username = url.password = '';
  const foreign = from.foreign || url.origin !== from.url.origin;
  return { url, headers: foreign ? {} : from.headers, protocols: from.protocols, foreign };
}
