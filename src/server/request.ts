import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { parse as parseCookies } from 'cookie';
import proxyAddr from 'proxy-addr';
import type { UpgradeRequest } from '../api/authentication.js';
import type { IncomingHandshake } from './incoming-handshake.js';

/** Whether an address is one of the user's proxies. A Unix socket's peer has none. */
export type Trust = (address: string | undefined) => boolean;

export function trustIn(proxies: readonly string[] = []): Trust {
  const named = proxyAddr.compile(proxies.filter((proxy) => proxy !== 'unix'));
  return (address) => (address === undefined ? proxies.includes('unix') : named(address, 0));
}

/** The last hop that is not a trusted proxy. Anything before it in X-Forwarded-For is the peer's own word. */
export function peerAddress({ remoteAddress, headers }: IncomingHandshake, trusted: Trust): string {
  let address = remoteAddress;
  const forwarded = headers['x-forwarded-for'];
  for (const hop of typeof forwarded === 'string' ? forwarded.split(',').reverse() : []) {
    const bare = hop.trim().replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3');
    if (!trusted(address) || !isIP(bare)) break;
    address = bare;
  }
  return address?.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : (address ?? '');
}

export function pathOf(url: string): string {
  const query = url.indexOf('?');
  return query < 0 ? url : url.slice(0, query);
}

function credentials(headers: IncomingHttpHeaders, scheme: string): string | undefined {
  const [, given, value] = /^(\S+) +(\S+)$/.exec(headers.authorization ?? '') ?? [];
  return given?.toLowerCase() === scheme ? value : undefined;
}

function basicOf(headers: IncomingHttpHeaders): UpgradeRequest['basic'] {
  const pair = Buffer.from(credentials(headers, 'basic') ?? '', 'base64').toString();
  const colon = pair.indexOf(':');
  return colon < 0 ? undefined : { username: pair.slice(0, colon), password: pair.slice(colon + 1) };
}

export function upgradeRequest(
  { url, headers }: IncomingHandshake,
  address: string,
  protocols: readonly string[],
  controller: AbortController,
): UpgradeRequest {
  const path = pathOf(url);
  return {
    url,
    path,
    query: new URLSearchParams(url.slice(path.length)),
    headers,
    cookies: parseCookies(headers.cookie ?? ''),
    address,
    protocols,
    basic: basicOf(headers),
    bearer: credentials(headers, 'bearer'),
    get signal() {
      return controller.signal;
    },
  };
}
