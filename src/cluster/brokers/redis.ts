import { createClient, type RedisClientOptions } from 'redis';
import { demand, integer, shape } from '../../base/options.js';
import { brokerChecks, urlOf, type Broker, type BrokerOptions } from '../broker.js';

/** What `redis` takes. The rest, such as `password` and `socket.ca`, goes to node-redis's `createClient`. */
export interface RedisOptions extends BrokerOptions, Omit<RedisClientOptions, 'url'> {
  /** `redis://` or `rediss://`, with any credentials. Default `redis://127.0.0.1:6379`. */
  url?: string;
  /** Default 8 MiB: by default, Redis drops a subscriber that stays further behind than that. */
  maxMessageSize?: number;
}

const CLAIM = `local holder = redis.call('get', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('set', KEYS[1], ARGV[1], 'px', ARGV[2])
return 1`;
const RELEASE = `if redis.call('get', KEYS[1]) == ARGV[1] then redis.call('del', KEYS[1]) end`;

const checkOptions = shape({ ...brokerChecks, url: urlOf('redis', 'rediss'), maxMessageSize: integer(1) });

/** A broker on Redis pub/sub, with leases in keys. Needs the `redis` package. */
export function redis(options: RedisOptions = {}): Broker {
  const { url = 'redis://127.0.0.1:6379', prefix, lease, maxMessageSize = 8 * 2 ** 20, ...passed } = options;
  demand(checkOptions, { url, prefix, lease, maxMessageSize }, 'redis');
  const socket = { ...passed.socket, reconnectStrategy: false } as RedisClientOptions['socket'];
  // The link has one deadline for all its commands, where the client would set a timer for each.
  const settings = { commandOptions: { timeout: undefined }, ...passed, url, socket };

  return {
    url,
    prefix,
    lease,
    async connect({ message, lost, signal }) {
      // Before RESP3, a connection that subscribes can do nothing else.
      const clients = [createClient(settings), createClient(settings)] as const;
      const [commands, subscriber] = clients;
      const close = (): void => clients.forEach((client) => client.isOpen && client.destroy());
      const hear = (data: Buffer, channel: Buffer): void => message(channel.toString(), data);
      signal.addEventListener('abort', close);
      for (const client of clients) client.on('error', lost).on('connect', () => signal.aborted && close());
      await Promise.all(clients.map((client) => client.connect()));
      return {
        maxMessageSize,
        close,
        subscribe: (channel) => void subscriber.subscribe(channel, hear, true).catch(lost),
        unsubscribe: (channel) => void subscriber.unsubscribe(channel, undefined, true).catch(lost),
        publish: (channel, data) => void commands.publish(channel, data as Buffer).catch(lost),
        flush: async () => void (await Promise.all(clients.map((client) => client.ping()))),
        claim: async (key, holder, ttl) =>
          (await commands.eval(CLAIM, { keys: [key], arguments: [holder, String(Math.ceil(ttl))] })) === 1,
        release: async (key, holder) => void (await commands.eval(RELEASE, { keys: [key], arguments: [holder] })),
      };
    },
  };
}
