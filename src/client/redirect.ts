import { Agent } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { parseUrl, type DialOptions } from '../public/dial-options.js';
import { describe } from '../base/errors.js';
import { hideUrlSecrets } from '../base/secrets.js';
import { quoted } from '../http/head.js';
import type { Destination } from './destination.js';
import { DialError, type Refusal } from './dial-error.js';
import { reasonIn } from './refusal-reason.js';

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

/** Agents that are known to add nothing to a request's own TLS options but theirs. */
const PROXY_AGENT = /^(Https?|Socks|Pac)?ProxyAgent$/;
const ROUTING = ['lookup', 'family', 'hints', 'localAddress', 'proxyEnv'];
/** Browsers have nowhere else to put a token, so a subprotocol is public only if it is a well-known one. */
const PUBLIC_PROTOCOL =
  /^(mqtt(v[\d.]+)?|graphql-(transport-)?ws|ocpp[\d.]+|wamp(\.2\.(json|msgpack|cbor))?|(v1\d\.)?stomp|amqp|xmpp|sip|soap|coap|json|binary|v\d)$/i;

/** The same way out, without an identity. An agent of unknown make could be hiding one. */
function agentAbroad(agent: Agent | undefined, url: URL): Agent | undefined {
  if (!agent) return undefined;
  const options = optionsOf(agent);
  const secure = url.protocol === 'wss:';
  if (isNodes(agent))
    return new (secure ? SecureAgent : Agent)(
      Object.fromEntries(ROUTING.flatMap((key) => (key in options ? [[key, options[key]]] : []))),
    );
  const known = PROXY_AGENT.test(agent.constructor.name) && !Object.hasOwn(agent, 'connect');
  if (!secure || (known && !IDENTIFYING.some((key) => options[key]))) return agent;
  throw new Error('it leads to another origin, to which your agent might show its certificate. Follow it from retry');
}

/** Any header may be a credential, so another origin gets none of them. */
function redirected(from: Destination, location: string): Destination {
  const url = parseUrl(location, from.url);
  if (!url) throw new Error('it redirects to something that is not a WebSocket URL');
  if (from.url.protocol === 'wss:' && url.protocol === 'ws:')
    throw new Error('it redirects from wss to unencrypted ws');
  url.username = url.password = '';
  if (url.origin === from.url.origin) return { ...from, url };
  const tls = Object.entries({ ...from.tls, ...optionsOf(from.agent) }).filter(([key]) => ANONYMOUS.has(key));
  const agent = agentAbroad(from.agent, url);
  return {
    url,
    headers: {},
    protocols: from.protocols.filter((each) => PUBLIC_PROTOCOL.test(each)),
    tls: Object.fromEntries(tls) as TlsOptions,
    agent,
    socketPath: undefined,
  };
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
    if (!REDIRECTS.includes(status) || headers.location === undefined)
      throw new Error(reasonIn(refusal, from) || 'it is not an upgrade');
    if (!followRedirects)
      throw new Error(`to follow it to ${quoted(hideUrlSecrets(headers.location))}, set followRedirects`);
    if (followed === MAX_REDIRECTS) throw new Error(`that makes more than ${MAX_REDIRECTS} redirects`);
    return redirected(from, headers.location);
  } catch (why) {
    throw new DialError('upgrade', `the server answered ${status} (${describe(why)})`, { refusal });
  }
}
