// A market feed: logs in after every dial, keeps its subscriptions, and stays within the venue's rate limit.
import { client, json, server, start } from 'sockvisor';
import { z } from 'zod';

// A stand-in for the venue. It wants a login, quotes each symbol once, and hangs up after two quotes.
const exchange = server({
  id: 'exchange',
  port: 0,
  handler: {
    codec: json<{ op: string; key?: string; symbol?: string }>(),
    init: () => ({ known: false, quotes: 0 }),
    message(conn, { op, key, symbol }) {
      if (op === 'login') conn.send({ type: 'login', ok: (conn.state.known = key === 'demo') });
      if (op !== 'subscribe' || !conn.state.known) return;
      conn.send({ type: 'quote', symbol, price: 100 + ++conn.state.quotes });
      if (conn.state.quotes === 2) conn.close(1012, 'maintenance');
    },
  },
});
const venue = await start(exchange, { logger: false });

const Message = z.discriminatedUnion('type', [
  z.object({ type: z.literal('login'), ok: z.boolean() }),
  z.object({ type: z.literal('quote'), symbol: z.string(), price: z.number() }),
]);

const feed = client({
  id: 'feed',
  url: venue.ref(exchange).address().url,
  pace: { messages: 10, period: 1000 },
  idleTimeout: 30_000,
  heartbeat: { interval: 15_000, message: { op: 'ping' } },
  handler: {
    codec: json(Message),
    init(conn) {
      for (const symbol of ['BTC', 'ETH']) {
        conn.subscribe(symbol, { subscribe: { op: 'subscribe', symbol }, unsubscribe: { op: 'unsubscribe', symbol } });
      }
      return { quotes: 0 };
    },
    // The subscriptions go out once this has returned.
    async open(conn) {
      console.log(await conn.request({ op: 'login', key: 'demo' }, { match: ({ type }) => type === 'login' }));
    },
    message(conn, message) {
      if (message.type === 'quote') console.log(message.symbol, message.price);
      if (++conn.state.quotes === 4) conn.close();
    },
    retry: (_, { code, reason }) => console.log(`redialling after ${code} ${reason}`),
  },
});

const app = await start(feed, { logger: false });
await app.done;
await venue.stop();
