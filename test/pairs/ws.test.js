// sockvisor/ws together with containment, presence and a broker.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import test from 'node:test';
import { journal, worker } from 'sockvisor';
import { WebSocketServer } from 'sockvisor/ws';
import { boot, gate, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { journalled } from '../support/journal.js';
import { connect, listen } from '../support/peers.js';

/** `enter()` gives a peer, and the server's end of it as its `ws`. */
async function listening(t, supervise) {
  const options = { port: 0, host: '127.0.0.1', supervise: { console: false, logger: false, ...supervise } };
  const wss = new WebSocketServer(options);
  t.after(() => wss.close());
  const sockets = recorder();
  wss.on('connection', sockets.push);
  await once(wss, 'listening');
  return async () => {
    const peer = await connect(t, `ws://127.0.0.1:${wss.address().port}`);
    return Object.assign(peer, { ws: await sockets.next() });
  };
}

test("a throw in a close listener costs the socket that closed it nothing, and ends the closed one's presence", async (t) => {
  const enter = await listening(t);
  const [host, guest] = [await enter(), await enter()];
  const { app, id } = host.ws.conn;
  for (const { ws } of [host, guest]) ws.conn.track('lobby');
  const thrown = recorder();
  guest.ws.on('close', () => {
    thrown.push(true);
    throw new Error('told to');
  });
  host.ws.on('message', (data) => (guest.ws.terminate(), host.ws.send(String(data))));
  assert.equal(await host.ask('first'), 'first');
  await thrown.next();
  await until(async () => (await app.presence('lobby')).length < 2);
  assert.deepEqual(
    (await app.presence('lobby')).map((entry) => entry.id),
    [id],
  );
  assert.equal(await Promise.race([host.ask('second'), host.closed]), 'second');
});

const [{ adapter, server, needed }] = BROKERS;

test('a worker on another node sees a socket of sockvisor/ws join, and leave when it crashes', needed, async (t) => {
  const { url } = await server(t);
  const changes = recorder();
  const handler = { init: (self) => void self.watchPresence('lobby'), info: (_, change) => changes.push(change) };
  await boot(t, [worker({ id: 'w', handler })], { broker: adapter({ url }) });
  const peer = await (await listening(t, { broker: adapter({ url }), nodeName: 'plain' }))();
  peer.ws.conn.track('lobby', 'here');
  peer.ws.on('message', () => {
    throw new Error('told to');
  });
  const entry = { id: peer.ws.conn.id, user: undefined, node: 'plain', meta: 'here' };
  assert.deepEqual((await changes.find(({ joined }) => joined.length > 0)).joined, [entry]);
  peer.send('crash');
  assert.equal((await peer.closed).code, 1011);
  assert.deepEqual((await changes.find(({ left }) => left.length > 0)).left, [entry]);
});

test('a journal that is added to the app can be followed, and the app still ends with its last server', async (t) => {
  const wss = new WebSocketServer({ port: 0, host: '127.0.0.1', supervise: { console: false, stallAfter: 60_000 } });
  t.after(() => wss.close());
  await once(wss, 'listening');
  const peer = await connect(t, `ws://127.0.0.1:${wss.address().port}`);
  const [{ conn }] = wss.clients;
  await conn.app.ref('/ws').startChild(journal({ id: 'journal', rooms: ['r'] }));
  await conn.app.append('r', 'kept');
  await conn.follow('r', { last: 1 });
  assert.equal(JSON.parse(await peer.messages.next()).data, 'kept');
  peer.close();
  wss.close();
  assert.equal((await conn.app.done).type, 'shutdown');
});

test(
  "a journal that the first socket starts, in the server's first turn, is the broker's",
  BROKERS[0].needed,
  async (t) => {
    const [{ server, adapter }] = BROKERS;
    const { url } = await server(t);
    const started = gate();
    const kept = journal({ id: 'journal', rooms: ['kept'] });
    const http = createServer().on('upgrade', (...handshake) => {
      const supervise = { broker: adapter({ url }), console: false, logger: false };
      const wss = new WebSocketServer({ noServer: true, supervise });
      t.after(() => wss.close());
      wss.handleUpgrade(...handshake, ({ conn: { app } }) =>
        started.open(
          app
            .ref('/ws')
            .startChild(kept)
            .then(() => app),
        ),
      );
    });
    await connect(t, `ws://127.0.0.1:${await listen(t, http)}`);
    const app = await started;
    const since = await until(() => app.append('kept', 'hello').catch(() => {}));
    const other = await journalled(t, { broker: adapter({ url }), limits: { rooms: ['kept'] } });
    assert.equal((await other.follow({ room: 'kept', since })).result.complete, true);
  },
);
