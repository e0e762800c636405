import { Agent } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { parseUrl, type DialOptions } from '../api/dial-options.js';
import { describe } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { hideUrlSecrets } from '../base/secrets.js';
import { quoted } from '../wire/http-head.js';
import { withoutCredentials, type Destination } from './destination.js';
import { DialError, type Refusal } from './dial-error.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

/** The TLS options that say whom to trust and how to talk. Any other may say who we are, or name one host. */
const ANONYMOUS = new Set(
  'ca crl rejectUnauthorized checkServerIdentity allowPartialTrustChain minVersion maxVersion secureProtocol secureOptions ciphers ecdhCurve sigalgs minDHSize'.split(
    ' ',
  ),
);
const IDENTIFYING = [
  'key',
  'cert',
  'pfx',
  'secureContext',
  'pskCallback',
  'session',
  'privateKeyEngine',
  'clientCertEngine',
];

const optionsOf = (agent: Agent | undefined): Record<string, unknown> =>
  (agent as { options?: Record<string, unknown> } | undefined)?.options ?? {};
const isNodes = (agent: Agent): boolean =>
  [Agent.prototype, SecureAgent.prototype].includes(Object.getPrototypeOf(agent) as Agent) &&
  !Object.hasOwn(agent, 'createConnection');

/** One of Node's own agents adds nothing but its options. Any other is the user's way out, and cannot be left behind. */
function agentAbroad(agent: Agent | undefined, url: URL): Agent | undefined {
  if (!agent || (isNodes(agent) && !optionsOf(agent).proxyEnv)) return undefined;
  const isProxy = 'proxy' in agent || isNodes(agent);
  if (url.protocol === 'ws:' || (isProxy && !IDENTIFYING.some((key) => optionsOf(agent)[key]))) return agent;
  throw new Error('it leads to another origin, to which your agent might show its certificate. Follow it from retry');
}

/** Any header or subprotocol may be a credential, so another origin gets none of them. */
function redirected(from: Destination, location: string): Destination {
  const url = parseUrl(location, from.url);
  if (!url) throw new Error('it redirects to something that is not a WebSocket URL');
  if (from.url.protocol === 'wss:' && url.protocol === 'ws:')
    throw new Error('it redirects from wss to unencrypted ws');
  url.username = url.password = '';
  if (url.origin === from.url.origin) return { ...from, url };
  const tls = Object.entries({ ...from.tls, ...optionsOf(from.agent) }).filter(([key]) => ANONYMOUS.has(key));
  const agent = agentAbroad(from.agent, url);
  return { url, headers: {}, protocols: [], tls: Object.fromEntries(tls) as TlsOptions, agent, socketPath: undefined };
}

/** The service's own words for its refusal. */
function reasonIn({ headers, body }: Refusal, from: Destination): string {
  const text = headers['content-type']?.includes('html') ? (/<title>([^<]*)/i.exec(body)?.[1] ?? body) : body;
  const said = [headers['www-authenticate'], text.replace(/\s+/g, ' ').trim()].filter(Boolean).join('; ');
  return said ? printable(withoutCredentials(said, from).slice(0, 300)) : 'it is not an upgrade';
}

/** Where a refusal leads, if it is a redirect to follow. Otherwise it throws. */
export function follow(
  from: Destination,
  refusal: Refusal,
  { followRedirects }: DialOptions,
  followed: number,
): Destination {
  const { status, headers } = refusal;
  try {
    // Node takes a 101 for an upgrade only if both headers say so.
    if (status === 101)
      throw new Error(
        `its Connection header is ${quoted(headers.connection)}, and Upgrade is ${quoted(headers.upgrade)}`,
      );
    if (!REDIRECTS.includes(status) || headers.location === undefined) throw new Error(reasonIn(refusal, from));
    if (!followRedirects)
      throw new Error(`to follow it to ${quoted(hideUrlSecrets(headers.location))}, set followRedirects`);
    if (followed === MAX_REDIRECTS) throw new Error(`that makes more than ${MAX_REDIRECTS} redirects`);
    return redirected(from, headers.location);
  } catch (why) {
    throw new DialError('upgrade', `the server answered ${status} (${describe(why)})`, { refusal });
  }
}
