// The places where a journal can be kept. `start(t)` gives a function that makes a broker for one more node.
import { embedded } from '../../dist/src/nodes/broker/embedded.js';
import { Hub } from '../../dist/src/nodes/broker/hub.js';
import { serveStores } from '../../dist/src/nodes/broker/stores.js';
import { REDIS_STORES } from './redis-stores.js';
import { NATS_STORES } from './nats-stores.js';

export const STORES = [
  {
    name: 'the primary',
    needed: {},
    async start(t) {
      const hub = await Hub.open({ answer: serveStores((channel, data) => hub.publish(channel, data)) });
      t.after(() => hub.close());
      return (options) => embedded(hub.path, options);
    },
  },
  ...REDIS_STORES,
  ...NATS_STORES,
];
