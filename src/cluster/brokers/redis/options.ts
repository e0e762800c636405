import * as library from 'redis';
import { type RedisClientOptions } from 'redis';
import { SockvisorError } from '../../../base/errors.js';
import { boolean, demand, integer, is, isObject, listOf, object, orFunction, shape } from '../../../base/options.js';
import { brokerChecks, demandOptions, urlOf, type BrokerOptions } from '../../broker.js';
import { decoded, overriddenOptions, unknownOptions, words } from '../../client-options.js';

/** Where a Redis server listens. */
export interface RedisAddress {
  /** A name or an IP address. */
  host: string;
  /** For TCP. */
  port: number;
}

/** What `redis` takes. The rest, such as `password` and `socket.ca`, goes to node-redis's `createClient`. */
export interface RedisOptions extends BrokerOptions, Omit<RedisClientOptions, 'url'> {
  /** `redis://` or `rediss://`, with any credentials. Default `redis://127.0.0.1:6379`. */
  url?: string;
  /** Default 8 MiB: by default, Redis drops a subscriber that stays further behind than that. */
  maxMessageSize?: number;
  /** Servers of a Redis Cluster to start from, where one `url` is not enough. */
  rootNodes?: RedisClientOptions[];
  /** Sentinels to start from. `name` is then the primary's, which is needed if they watch several. */
  sentinelRootNodes?: RedisAddress[];
  /** For sentinels whose credentials or TLS are not those of the servers. */
  sentinelClientOptions?: RedisClientOptions;
  /** How to reach an address, `host:port`, that a cluster, a sentinel or a replica names. */
  nodeAddressMap?: Record<string, RedisAddress> | ((address: string) => RedisAddress | undefined);
  /** With `false`, a Redis Cluster carries every message to all its servers, as one before Redis 7 must. */
  sharded?: boolean;
}

/** A client's options, with no URL left to override the others. */
export type ClientSettings = Record<string, unknown> & { socket: Record<string, unknown> };

export interface RedisSettings extends Pick<RedisOptions, 'nodeAddressMap' | 'sharded'> {
  readonly url: string;
  /** For the servers that hold the data. */
  readonly client: ClientSettings;
  /** Whom to ask where those are. */
  readonly seeds: ClientSettings[];
  readonly name: string | undefined;
  readonly warnings: string[];
}

const KNOWN = words(`url prefix lease maxMessageSize rootNodes sentinelRootNodes sentinelClientOptions nodeAddressMap
  sharded socket username password credentialsProvider name database keyPrefix commandsQueueMaxLength disableOfflineQueue
  readonly pingInterval commandOptions clientSideCache himportRegistry cacheTypeMapping disableClientInfo clientInfoTag
  emitInvalidate maintNotifications maintEndpointType maintRelaxedCommandTimeout maintRelaxedSocketTimeout metrics
  modules functions scripts RESP unstableResp3 defaults nodeClientOptions`);
const KNOWN_OF_SOCKET = words(`host port path tls connectTimeout socketTimeout reconnectStrategy noDelay keepAlive
  keepAliveInitialDelay family hints lookup localAddress localPort autoSelectFamily autoSelectFamilyAttemptTimeout signal
  blockList highWaterMark allowHalfOpen ca cert key pfx passphrase crl ciphers sigalgs ecdhCurve dhparam minVersion
  maxVersion secureProtocol secureOptions secureContext servername rejectUnauthorized checkServerIdentity session
  minDHSize ALPNProtocols pskCallback enableTrace honorCipherOrder allowPartialTrustChain requestCert`);
const ONLY_PRIMARIES = 'sockvisor uses primaries alone, and follows their moves itself';
const OVERRIDDEN = Object.fromEntries(
  words(`useReplicas minimizeConnections maxCommandRedirections maxCommandRediscovers masterPoolSize replicaPoolSize
    scanInterval reserveClient passthroughClientErrorEvents`).map((option) => [option, ONLY_PRIMARIES]),
);

const address = shape({ host: is('a host', (value) => typeof value === 'string'), port: integer(1, 65_535) }, [
  'host',
  'port',
]);
const checkOptions = shape({
  ...brokerChecks,
  url: urlOf('redis', 'rediss'),
  maxMessageSize: integer(1),
  rootNodes: listOf(object),
  sentinelRootNodes: listOf(address),
  sentinelClientOptions: object,
  nodeAddressMap: orFunction(object),
  sharded: boolean,
});

function checkLibrary(): void {
  // Version 4 lacks the first, and 5.0.0 the second.
  if ('createSentinel' in library && 'ErrorReply' in library) return;
  throw new SockvisorError(
    'MISSING_DEPENDENCY',
    'sockvisor/redis needs version 5 or 6 of the redis package, at least 5.0.1, and this program has an older one. Run: npm install redis@6',
  );
}

const defined = (fields: object): Record<string, unknown> =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));

function merged(
  base: ClientSettings,
  { url, socket, ...rest }: RedisClientOptions,
  warnings: string[],
): ClientSettings {
  const given: ClientSettings = { ...base, ...defined(rest), socket: { ...base.socket, ...defined(socket ?? {}) } };
  if (url === undefined) return given;
  const { protocol, hostname, port, username, password, pathname } = new URL(url);
  if (!/^\/?\d*$/.test(pathname))
    throw new SockvisorError('INVALID_ARGUMENT', 'redis: the path of url must be a database number.');
  const top = defined({
    username: decoded(username) || undefined,
    password: decoded(password) || undefined,
    database: pathname.length > 1 ? Number(pathname.slice(1)) : undefined,
  });
  const place = defined({
    host: hostname.replace(/^\[|\]$/g, ''),
    port: port ? Number(port) : undefined,
    tls: protocol === 'rediss:' || undefined,
  });
  for (const [prefix, ours, theirs] of [
    ['', top, rest],
    ['socket.', place, socket ?? {}],
  ] as const) {
    const differing = Object.keys(ours).filter((key) => (Reflect.get(theirs, key) ?? ours[key]) !== ours[key]);
    warnings.push(
      ...differing.map((key) => `redis(): ${prefix}${key} has no effect, since url has another. Leave one out.`),
    );
  }
  if (given.credentialsProvider && (top.username ?? top.password)) {
    warnings.push('redis(): credentialsProvider has no effect, since url has credentials. Leave one out.');
    given.credentialsProvider = undefined;
  }
  return { ...given, ...top, socket: { ...given.socket, ...place } };
}

function urlFor({ socket: { host = '127.0.0.1', port = 6379, path, tls } }: ClientSettings): string {
  if (typeof path === 'string') return `unix://${path}`;
  return `${tls ? 'rediss' : 'redis'}://${String(host).includes(':') ? `[${String(host)}]` : String(host)}:${String(port)}`;
}

/** ioredis takes these beside the others. Here they would be ignored, and another server used. */
function demandOwnAddress(options: object, { socket }: ClientSettings): void {
  const used: Record<string, unknown> = { port: 6379, ...socket };
  const plain = (value: unknown): string => String(value).replace(/^localhost$/, '127.0.0.1');
  for (const name of ['host', 'port', 'path']) {
    const given: unknown = Reflect.get(options, name);
    if (given === undefined || plain(given) === plain(used[name])) continue;
    const message = `redis: ${name} is not an option. Give url: 'redis://host:port', or socket: { ${name} }.`;
    throw new SockvisorError('INVALID_ARGUMENT', message);
  }
}

export function settingsOf(options: RedisOptions): RedisSettings {
  checkLibrary();
  demandOptions(options, 'redis');
  const {
    prefix,
    lease,
    maxMessageSize,
    rootNodes,
    sentinelRootNodes,
    sentinelClientOptions,
    nodeAddressMap,
    sharded,
    ...rest
  } = options;
  const ours = Object.fromEntries(Object.entries(options).filter(([option]) => !(option in rest)));
  demand(checkOptions, { ...ours, url: rest.url }, 'redis');
  // As createCluster and createSentinel call the options of their clients.
  const { defaults, nodeClientOptions, ...passed } = rest as RedisClientOptions &
    Record<'defaults' | 'nodeClientOptions', RedisClientOptions | undefined>;
  const socket = isObject(passed.socket) ? passed.socket : {};
  const warnings = [
    ...unknownOptions('redis', options, [...KNOWN, ...Object.keys(OVERRIDDEN)]),
    ...Object.entries({
      defaults,
      nodeClientOptions,
      sentinelClientOptions,
      ...Object.fromEntries((rootNodes ?? []).map((node, at) => [`rootNodes[${at}]`, node])),
    }).flatMap(([name, nested]) => unknownOptions('redis', nested ?? {}, KNOWN, `${name}.`)),
    ...unknownOptions('redis', socket, KNOWN_OF_SOCKET, 'socket.'),
    ...overriddenOptions('redis', options, OVERRIDDEN),
    ...overriddenOptions('redis', socket, { reconnectStrategy: 'sockvisor does the redialling' }, 'socket.'),
  ];
  const layers = [defaults, nodeClientOptions, passed, rootNodes?.[0]].flatMap((layer) => layer ?? []);
  const client = layers.reduce<ClientSettings>((base, layer) => merged(base, layer, warnings), {
    socket: { host: '127.0.0.1' },
  });
  demandOwnAddress(options, client);
  const asking = { ...client, database: undefined };
  const anonymous = { ...asking, username: undefined, password: undefined, credentialsProvider: undefined };
  const sentinel = sentinelClientOptions ? merged(anonymous, sentinelClientOptions, warnings) : asking;
  const seeds = [
    ...(sentinelRootNodes?.length && !passed.url ? [] : [sentinel]),
    ...(rootNodes?.slice(1) ?? []).map((node) => merged(asking, node, warnings)),
    ...(sentinelRootNodes ?? []).map((socket) => merged(sentinel, { socket }, [])),
  ];
  if (client.database && prefix === undefined) {
    warnings.push(
      'redis(): a database number keeps leases apart, but not rooms, since pub/sub spans all databases. Give each app its own prefix.',
    );
  }
  const url = passed.url ?? urlFor(seeds[0] ?? client);
  return { url, client, seeds, name: passed.name, nodeAddressMap, sharded, warnings };
}
