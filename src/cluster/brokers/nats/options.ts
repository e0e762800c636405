import { isIPv6 } from 'node:net';
import type { NodeConnectionOptions } from '@nats-io/transport-node';
import { decoded, overriddenOptions, unknownOptions, words } from '../../client-options.js';

type Options = NodeConnectionOptions & { url?: string };

const OURS = words('url prefix lease replicas servers port');
const PASSED = words(`
  authenticator debug ignoreClusterUpdates inboxPrefix maxPingOut name noAsyncTraces noRandomize pass pedantic
  pendingLimit pingInterval resolve timeout tls token user verbose`);
const RECONNECTING = words(`
  reconnect ignoreAuthErrorAbort maxReconnectAttempts reconnectDelayHandler reconnectJitter reconnectJitterTLS
  reconnectTimeWait reconnectToServer waitOnFirstConnect`);
/** The client's own, and those that it hands on to `tls.connect`. */
const TLS = words(`
  handshakeFirst ca caFile cert certFile key keyFile rejectUnauthorized ALPNProtocols allowPartialTrustChain
  checkServerIdentity ciphers crl dhparam ecdhCurve enableTrace host maxVersion minDHSize minVersion passphrase pfx
  pskCallback secureContext secureOptions secureProtocol servername session sigalgs`);

const REASONS = {
  ...Object.fromEntries(RECONNECTING.map((option) => [option, 'sockvisor does the reconnecting'])),
  noEcho: 'a node never needs its own messages back',
};
const CONNECT_TIMEOUT = 3000;
/** When the link gives up an attempt. */
const LONGEST_TIMEOUT = 5000;

function withScheme(server: string): string {
  const address = server.trim();
  return address.includes('://') ? address : `nats://${isIPv6(address) ? `[${address}]` : address}`;
}

export function areServers(value: unknown): boolean {
  const isServer = (url: string): boolean => !/^wss?:/i.test(url) && URL.canParse(url);
  return [value].flat().every((server) => typeof server === 'string' && isServer(withScheme(server)));
}

function addresses({ url, servers = [] }: Options): URL[] {
  const given = [url ?? [], servers].flat();
  return (given.length > 0 ? given : ['127.0.0.1']).map((server) => new URL(withScheme(server)));
}

/** `url`, then `servers`. `port` is for those that name none. What `url` says of TLS and credentials is for all. */
export function configuredServers(options: Options): URL[] {
  const all = addresses(options);
  const main = options.url === undefined ? undefined : all[0];
  for (const server of all) {
    server.port ||= String(options.port || 4222);
    if (main?.protocol === 'tls:') server.protocol = 'tls:';
    if (main && !server.username) [server.username, server.password] = [main.username, main.password];
  }
  return all;
}

/** What the client gets for any server. */
export function clientSettings(options: Options): NodeConnectionOptions {
  const passed = Object.entries(options).filter(
    ([option, value]) => value !== undefined && !OURS.includes(option) && !(option in REASONS),
  );
  return { timeout: CONNECT_TIMEOUT, ...Object.fromEntries(passed), reconnect: false, noEcho: true };
}

/** What the client gets for one server. It would overlook the scheme and the credentials in a URL. */
export function settingsFor(server: URL, settings: NodeConnectionOptions): NodeConnectionOptions {
  const user = decoded(server.username);
  const pass = decoded(server.password) || settings.pass;
  return {
    servers: server.host,
    ...(server.protocol === 'tls:' && { tls: {} }),
    ...(user && (pass ? { user, pass } : { token: user })),
    ...settings,
  };
}

export function optionWarnings(options: Options): string[] {
  const { port, pass, user, timeout = 0, reconnect, noEcho, tls } = options;
  const given = addresses(options);
  // `reconnect: false` and `noEcho: true` ask for what happens anyway.
  const contrary = { ...options, reconnect: reconnect || undefined, noEcho: noEcho ? undefined : noEcho };
  const reasons = {
    ...REASONS,
    ...(given.every((server) => server.port && server.port !== String(port)) && { port: 'each address has its own' }),
    ...(pass && !user && !given.some((server) => server.username) && { pass: 'there is no user' }),
    ...(timeout > LONGEST_TIMEOUT && { timeout: `sockvisor tries afresh after ${LONGEST_TIMEOUT} ms` }),
  };
  return [
    ...unknownOptions('nats', options, [...OURS, ...PASSED, ...Object.keys(REASONS)]),
    ...unknownOptions('nats', tls ?? {}, TLS, 'tls.'),
    ...overriddenOptions('nats', contrary, reasons),
  ];
}
