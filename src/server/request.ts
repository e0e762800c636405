import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket, type PeerCertificate } from 'node:tls';
import dependencies from '../base/dependencies.cjs';
import { orNothing } from '../base/errors.js';
import type { ClientCertificate, UpgradeRequest } from '../public/authentication.js';
import { pathOf } from '../http/request-path.js';
import type { IncomingHandshake } from './incoming-handshake.js';

/** Whether an address is one of the user's proxies. A Unix socket's peer has none. */
export type Trust = (address: string | undefined) => boolean;

export function trustIn(proxies: readonly string[] = []): Trust {
  if (proxies.length === 0) return () => false;
  const named = dependencies.proxyAddr.compile(proxies.filter((proxy) => proxy !== 'unix'));
  return (address) => (address === undefined ? proxies.includes('unix') : named(address, 0));
}

/** The last hop that is not a trusted proxy. Anything before it in X-Forwarded-For is the peer's own word. */
export function peerAddress(
  { remoteAddress, headers }: Pick<IncomingHandshake, 'remoteAddress' | 'headers'>,
  trusted: Trust,
): string {
  let address = remoteAddress;
  const forwarded = headers['x-forwarded-for'];
  for (const hop of typeof forwarded === 'string' ? forwarded.split(',').reverse() : []) {
    const bare = hop.trim().replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3');
    if (!trusted(address) || !isIP(bare)) break;
    address = bare;
  }
  return address?.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : (address ?? '');
}

/** Not `trim`, which would also take the last byte off a character such as à in UTF-8. */
const withoutBlanks = (text: string): string | undefined => /^[ \t]*(.*[^ \t])?/s.exec(text)?.[1];

/** Of two with one name the first counts, since a browser sends the more specific first (RFC 6265 §5.4). */
function cookiesIn(header = ''): Record<string, string | undefined> {
  const cookies = Object.create(null) as Record<string, string>;
  for (const pair of header.split(';')) {
    const at = pair.indexOf('=');
    const [name = '', value = ''] = [pair.slice(0, at), pair.slice(at + 1)].map(withoutBlanks);
    if (at >= 0) cookies[name] ??= orNothing(() => decodeURIComponent(value)) ?? value;
  }
  return cookies;
}

function credentials(headers: IncomingHttpHeaders, scheme: string): string | undefined {
  const [, given, value] = /^(\S+) +(\S+)$/.exec(headers.authorization ?? '') ?? [];
  return given?.toLowerCase() === scheme ? value : undefined;
}

const textOf = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');

function basicOf(headers: IncomingHttpHeaders): UpgradeRequest['basic'] {
  const pair = Buffer.from(credentials(headers, 'basic') ?? '', 'base64');
  const colon = pair.indexOf(':');
  if (colon < 0) return undefined;
  const passwordBytes = pair.subarray(colon + 1);
  const basic = { username: textOf(pair.subarray(0, colon)), password: textOf(passwordBytes), passwordBytes };
  return Object.defineProperty(basic, 'passwordBytes', { enumerable: false });
}

function certificateOf(socket: Duplex): ClientCertificate | undefined {
  if (!(socket instanceof TLSSocket)) return undefined;
  const certificate = socket.getPeerCertificate() as PeerCertificate | null;
  return certificate?.raw && { ...certificate, authorized: socket.authorized };
}

export function upgradeRequest(
  { url, headers, params, transport }: IncomingHandshake,
  address: string,
  protocols: readonly string[],
  controller: AbortController,
): UpgradeRequest {
  const path = pathOf(url);
  return {
    url,
    path,
    params,
    query: new URLSearchParams(url.slice(path.length)),
    headers,
    cookies: cookiesIn(headers.cookie),
    address,
    protocols,
    basic: basicOf(headers),
    certificate: certificateOf(transport),
    bearer: credentials(headers, 'bearer'),
    get signal() {
      return controller.signal;
    },
  };
}
