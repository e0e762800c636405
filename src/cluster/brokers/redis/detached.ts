import type { BrokerConnection } from '../../broker.js';

/** As a plain object, so that a broker which wraps an adapter can spread it. */
export function detached(connection: BrokerConnection): BrokerConnection {
  return {
    maxMessageSize: connection.maxMessageSize,
    subscribe: (channel) => connection.subscribe(channel),
    unsubscribe: (channel) => connection.unsubscribe(channel),
    publish: (channel, data) => connection.publish(channel, data),
    flush: () => connection.flush(),
    claim: (key, holder, ttl) => connection.claim(key, holder, ttl),
    release: (key, holder) => connection.release(key, holder),
    close: () => connection.close(),
  };
}
