import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import test from 'node:test';
import { createTRPCClient, createWSClient, wsLink } from '@trpc/client';
import { initTRPC } from '@trpc/server';
import { applyWSSHandler } from '@trpc/server/adapters/ws';
import { buildSchema } from 'graphql';
import { createClient } from 'graphql-ws';
import { useServer } from 'graphql-ws/use/ws';
import { Server as SocketIo } from 'socket.io';
import { io as dial } from 'socket.io-client';
import { WebSocket, WebSocketServer } from 'sockvisor/ws';
import { recorder, until } from '../support/app.js';
import { listen } from '../support/peers.js';

const supervise = { console: false, logger: false };
const COUNTS = Array.from({ length: 200 }, (_, n) => n);

async function serve(t) {
  const wss = new WebSocketServer({ port: 0, host: '127.0.0.1', supervise });
  t.after(() => (wss.clients.forEach((ws) => ws.terminate()), wss.close()));
  await once(wss, 'listening');
  return { wss, url: `ws://127.0.0.1:${wss.address().port}` };
}

test('graphql-ws answers, streams, hears of a kill and shuts down', async (t) => {
  const { wss, url } = await serve(t);
  const closes = recorder();
  const roots = {
    query: { hello: () => 'world' },
    subscription: {
      async *count() {
        for (const count of COUNTS) yield { count };
      },
    },
  };
  const schema = buildSchema('type Query { hello: String } type Subscription { count: Int }');
  const served = useServer({ schema, roots }, wss);
  const client = createClient({
    url,
    webSocketImpl: WebSocket,
    lazy: false,
    retryAttempts: 0,
    onNonLazyError() {},
    on: { closed: ({ code }) => closes.push(code) },
  });
  const all = async (query) => {
    const results = [];
    for await (const { data } of client.iterate({ query })) results.push(...Object.values(data));
    return results;
  };
  assert.deepEqual(await Promise.all([all('{ hello }'), all('subscription { count }')]), [['world'], COUNTS]);
  const [{ conn }] = wss.clients;
  assert.equal(conn.upgrade.protocol, 'graphql-transport-ws');
  await conn.app.ref(conn.path).kill();
  assert.equal(await closes.next(), 1011);
  assert.deepEqual(await all('{ hello }'), ['world']);
  await served.dispose();
});

for (const [title, transports, options] of [
  ['from the start', ['websocket'], {}],
  ['after polling', ['polling', 'websocket'], {}],
  ['with compression', ['websocket'], { perMessageDeflate: { threshold: 3 } }],
]) {
  test(`Socket.IO takes it as wsEngine, ${title}`, async (t) => {
    const http = createServer();
    const io = new SocketIo(http, { wsEngine: WebSocketServer, ...options });
    t.after(() => io.close());
    io.on('connection', (socket) => socket.on('bytes', (bytes, answer) => answer(bytes)));
    const url = `http://127.0.0.1:${await listen(t, http)}`;
    const peers = [1, 2].map(() => {
      const [socket, heard] = [dial(url, { transports, forceNew: true, reconnection: false }), recorder()];
      t.after(() => socket.close());
      return { socket: socket.on('count', heard.push), heard };
    });
    const upgraded = () => [...io.sockets.sockets.values()].filter(({ conn }) => conn.transport.name === 'websocket');
    await until(() => upgraded().length === 2);

    // A broadcast is framed once by Socket.IO itself, and an emit to one socket by ws.
    for (const n of COUNTS) for (const target of n % 3 ? [io] : upgraded()) target.emit('count', n);
    for (const { heard } of peers) assert.deepEqual(await heard.reach(COUNTS.length), COUNTS);
    const bytes = Buffer.alloc(70_000, 7);
    assert.deepEqual(await peers[0].socket.emitWithAck('bytes', bytes), bytes);

    const { ref } = io.engine.ws;
    assert.equal((await ref.status()).connections, 2);
    const left = Promise.race(upgraded().map((socket) => once(socket, 'disconnect')));
    await ref.connections()[0].kill();
    assert.equal((await left)[0], 'transport close');
    assert.equal(io.sockets.sockets.size, 1);
  });
}

test('tRPC answers, fails and streams, and its client comes back after a kill', async (t) => {
  const { wss, url } = await serve(t);
  const { router, procedure } = initTRPC.create();
  applyWSSHandler({
    wss,
    router: router({
      double: procedure.input(Number).query(({ input }) => input * 2),
      fail: procedure.mutation(() => assert.fail('refused')),
      count: procedure.subscription(async function* () {
        yield* COUNTS;
      }),
    }),
  });
  const opens = recorder();
  const link = createWSClient({ url, WebSocket, retryDelayMs: () => 0, onOpen: opens.push });
  const client = createTRPCClient({ links: [wsLink({ client: link })] });
  try {
    assert.deepEqual(
      await Promise.all(COUNTS.map((n) => client.double.query(n))),
      COUNTS.map((n) => n * 2),
    );
    await assert.rejects(client.fail.mutate(), /refused/);
    const heard = recorder();
    await new Promise((onComplete) => client.count.subscribe(undefined, { onData: heard.push, onComplete }));
    assert.deepEqual(heard.items, COUNTS);
    await wss.ref.connections()[0].kill();
    await opens.reach(2);
    assert.equal(await client.double.query(21), 42);
  } finally {
    await link.close();
  }
});
