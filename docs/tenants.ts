// A service for several tenants: middleware, an error hook, tracing and types, with the tests that a team would write.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { defineHandler, json, server, supervisor, worker, type ErrorReport, type Middleware } from 'sockvisor';
import { otel } from 'sockvisor/otel';
import { drive, startCluster } from 'sockvisor/testing';
import { z } from 'zod';

const Incoming = z.object({ type: z.literal('order'), item: z.string() });
const Outgoing = z.object({ type: z.literal('placed'), item: z.string(), number: z.number() });

declare module 'sockvisor' {
  interface Rooms {
    [room: `orders:${string}`]: z.input<typeof Outgoing>;
  }
  interface Processes {
    ledger: { call: (request: { item: string }) => number };
  }
}

const spans = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }).register();

// A user is `tenant/name`. A worker has none, and runs as the tenant of whoever called it.
const tenant = new AsyncLocalStorage<string | undefined>();
const tenancy: Middleware = ({ user }, next) => (user ? tenant.run(user.split('/')[0], next) : next());
tenancy.carrier = {
  save: () => ({ tenant: tenant.getStore() ?? '' }),
  restore: (saved, deliver) => tenant.run(saved.tenant, deliver),
};

const ledger = worker({
  id: 'ledger',
  name: 'ledger',
  global: true,
  handler: {
    init: () => new Map<string | undefined, number>(),
    call({ state }) {
      const number = (state.get(tenant.getStore()) ?? 0) + 1;
      state.set(tenant.getStore(), number);
      return number;
    },
  },
});

const shop = defineHandler({
  codec: json({ in: Incoming, out: Outgoing }),
  // A real service would check a token here.
  authenticate: ({ bearer }) => bearer !== undefined && { user: bearer },
  open: (conn) => conn.join(`orders:${tenant.getStore()}`),
  async message(conn, { item }) {
    if (item === 'unicorn') throw new Error('out of unicorns');
    const number = await conn.app.ref('ledger').call({ item });
    conn.publish(`orders:${tenant.getStore()}`, { type: 'placed', item, number });
  },
});

const onError = ({ error, user, lastMessage }: ErrorReport): void =>
  console.log(`for ${tenant.getStore()}: ${String(error)}, after ${user} sent ${JSON.stringify(lastMessage)}`);

const tree = supervisor({
  id: 'app',
  middleware: [otel(), tenancy],
  onError,
  children: [ledger, server({ id: 'shop', port: 3000, handler: shop })],
});

// The handler alone, with a user and a stand-in for the ledger.
const codec = json(Outgoing);
const driver = await drive(shop, {
  user: 'acme/ann',
  middleware: [tenancy],
  siblings: { ledger: { call: () => 7 } },
  codec,
});
await driver.send({ type: 'order', item: 'anvil' });
assert.deepEqual(driver.messages, [{ type: 'placed', item: 'anvil', number: 7 }]);
await driver.stop();

// The whole tree on two nodes. The ledger runs on the first, and the peers connect to the second.
const cluster = await startCluster(tree);
const node = cluster.nodes[1]!;
for (const user of ['acme/ann', 'acme/bob', 'globex/cy']) {
  const peer = await node.connect({ headers: { authorization: `Bearer ${user}` }, codec });
  await peer.send({ type: 'order', item: 'anvil' });
  console.log(user, 'has order', (await peer.next()).number);
  await peer.close();
}
const traceId = spans
  .getFinishedSpans()
  .findLast(({ name }) => name.startsWith('message'))
  ?.spanContext().traceId;
const inTrace = spans.getFinishedSpans().filter((span) => span.spanContext().traceId === traceId);
console.log('one trace:', inTrace.map(({ name }) => name).join(', '));

const unlucky = await node.connect({ headers: { authorization: 'Bearer globex/dee' } });
await unlucky.send({ type: 'order', item: 'unicorn' });
await unlucky.closed;

await node.cut();
await assert.rejects(node.app.ref('ledger').call({ item: 'anvil' }), { code: 'BROKER_UNAVAILABLE' });
await node.heal();
await cluster.stop();
