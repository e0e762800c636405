import { unescape } from 'node:querystring';
import type { Redial } from '../connection/failure.js';
import { describe } from '../process/errors.js';
import { demand, isObject, object, type Check } from '../process/options.js';
import { normalizeHeaders, offerHeaders, type Headers } from '../wire/handshake.js';
import type { DialOptions, PerDial } from './spec.js';

/** Where one request goes, and what it carries. */
export interface Destination {
  /** ws or wss, with no credentials. */
  readonly url: URL;
  readonly headers: Record<string, string | string[]>;
  readonly protocols: readonly string[];
  /** Whether a redirect has led away from the origin that the user named. */
  readonly foreign: boolean;
}

function parseUrl(given: unknown, base?: URL): URL | undefined {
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
    normalizeHeaders(value as Headers);
  } catch (error) {
    return `${name} cannot be sent: ${describe(error)}.`;
  }
};

export const checkProtocols: Check = (value, name) => {
  const list: unknown[] = [value].flat();
  try {
    if (list.every((each) => typeof each === 'string')) return void offerHeaders(list, undefined);
  } catch {
    // Said below, without the value, which may be a token.
  }
  return `${name} must be a subprotocol, or an array of different ones, without spaces or separators.`;
};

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
