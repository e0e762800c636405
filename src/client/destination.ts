import type { Agent } from 'node:http';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import {
  checkHeaders,
  checkProtocols,
  checkTls,
  checkUrl,
  parseUrl,
  type DialOptions,
  type PerDial,
} from '../public/dial-options.js';
import type { Redial } from '../public/failure.js';
import { demand, object, type Check } from '../base/options.js';
import { mergeHeaders, type SafeHeaders } from '../http/head.js';

/** Where one request goes, and all that it carries. */
export interface Destination {
  /** ws or wss, with no credentials. */
  readonly url: URL;
  readonly headers: SafeHeaders;
  readonly protocols: readonly string[];
  readonly tls: TlsOptions;
  readonly agent: Agent | undefined;
  readonly socketPath: string | undefined;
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

/** Takes the credentials out of a URL. They may be any bytes, and a `%` that begins no escape stands for itself. */
export function takeBasic(url: URL): string | undefined {
  if (!url.username && !url.password) return undefined;
  const pair = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  url.username = url.password = '';
  return `Basic ${Buffer.from(pair, 'latin1').toString('base64')}`;
}

/** Calls the spec's functions, and applies what `retry` asked for. */
export async function destinationOf(options: DialOptions, redial: Redial | undefined): Promise<Destination> {
  const url = parseUrl(await evaluate(redial?.url ?? options.url, checkUrl, 'url')) as URL;
  const basic = takeBasic(url);
  const given = await evaluate(options.headers, checkHeaders, 'headers');
  const headers = mergeHeaders(basic === undefined ? {} : { Authorization: basic }, given, redial?.headers);
  const protocols = [(await evaluate(options.protocols, checkProtocols, 'protocols')) ?? []].flat();
  // A value was checked at the start.
  const unchecked = typeof options.tls === 'function' && url.protocol === 'wss:';
  const tls = (await evaluate(options.tls, unchecked ? checkTls : object, 'tls')) ?? {};
  return { url, headers, protocols, tls, agent: options.agent, socketPath: options.socketPath };
}
