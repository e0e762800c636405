// JetStream as a place to keep a journal.
import { nats } from 'sockvisor/nats';
import { JETSTREAM, natsServer, needsNats } from './nats.js';

export const NATS_STORES = [
  {
    name: 'JetStream',
    needed: needsNats,
    async start(t) {
      const { url } = await natsServer(t, JETSTREAM);
      return (options) => nats({ url, ...options });
    },
  },
];
