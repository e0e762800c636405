import { setMaxListeners } from 'node:events';
import type { Broker } from '../broker.js';
import { token } from '../envelope.js';
import { Abandoned } from './redis/abandoned.js';
import { RedisConnection } from './redis/connection.js';
import { Locator } from './redis/locator.js';
import { settingsOf, type ClientSettings, type RedisOptions } from './redis/options.js';

export type { RedisAddress, RedisOptions } from './redis/options.js';

/** A broker on Redis pub/sub, with leases in keys. Needs the `redis` package. */
export function redis(options: RedisOptions = {}): Broker {
  const settings = settingsOf(options);
  const { prefix, lease, maxMessageSize = 8 * 2 ** 20 } = options;
  const nodeChannels = `${token(prefix ?? 'sockvisor')}.node.*`;
  const heardOf = new Map<string, ClientSettings>();
  const abandoned = new Abandoned();

  return {
    url: settings.url,
    prefix,
    lease,
    async connect(listener) {
      for (const warning of settings.warnings) listener.warn?.(warning);
      const controller = new AbortController();
      setMaxListeners(0, controller.signal);
      listener.signal.throwIfAborted();
      listener.signal.addEventListener('abort', () => controller.abort(listener.signal.reason));
      const locator = new Locator(settings, heardOf, controller.signal);
      try {
        return await new RedisConnection(listener, locator, abandoned, controller, maxMessageSize, nodeChannels).open();
      } catch (error) {
        controller.abort();
        throw error;
      }
    },
  };
}
