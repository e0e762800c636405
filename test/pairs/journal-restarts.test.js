// A follower keeps its place through restarts, redials and a second follow, and a node's stop loses nothing.
import assert from 'node:assert/strict';
import test from 'node:test';
import { client, journal, json, worker } from 'sockvisor';
import { serveStores, storeThrough } from '../../dist/src/nodes/broker/stores.js';
import { boot, gate, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { journalled, range } from '../support/journal.js';
import { connect, upstream } from '../support/peers.js';

const RESTARTING = { onCrash: 'restart' };
const JOURNAL = journal({ id: 'journal', rooms: ['r'] });
const poison = () => assert.fail('told to');
const dataOf = (list) => list.filter((data) => data !== undefined);

for (const kind of BROKERS) {
  test(`${kind.name}: what a node publishes just before it stops is stored`, kind.needed, async (t) => {
    const { url } = await kind.server(t);
    const [leaving, staying] = await Promise.all([1, 2].map(() => journalled(t, { broker: kind.adapter({ url }) })));
    const peer = await staying.follow();
    for (const n of range(1, 500)) leaving.app.publish('r', n);
    await leaving.app.stop();
    await staying.app.append('r', 501);
    assert.deepEqual(await peer.upTo(501), range(1, 501));
  });
}

test('a second crash, before the first restart has begun to follow, loses no entry', async (t) => {
  const handler = {
    open: (conn) => void conn.follow('r').then((result) => conn.send(result)),
    message: (conn, text) => (conn.publish('r', text), poison()),
  };
  const { app, follow } = await journalled(t, { serverOptions: RESTARTING, handler });
  const peer = await follow();
  for (const text of ['"a"', '"b"']) peer.send(text);
  await until(async () => (await app.ref('ws').connections()[0].status()).restarts === 2);
  await app.append('r', 'c');
  assert.deepEqual(dataOf(await peer.upTo('c')), ['a', 'b', 'c']);
});

test("a restarted handler's follow that fails leaves the place for its next try", async (t) => {
  const [failed, mended] = [gate(), gate()];
  const open = async (conn) =>
    conn.send(await conn.follow('r').catch(async () => (failed.open(), await mended, conn.follow('r'))));
  const { app, follow } = await journalled(t, { serverOptions: RESTARTING, handler: { open, message: poison } });
  const peer = await follow();
  await app.append('r', 1);
  await app.ref('/app').terminateChild('journal');
  peer.send('0');
  await failed;
  await app.ref('/app').restartChild('journal');
  await app.append('r', 2);
  mended.open();
  await app.append('r', 3);
  assert.deepEqual(dataOf(await peer.upTo(3)), [1, 2, 3]);
});

test('a worker that follows again gets no entry twice, and one that stops handles what waits', async (t) => {
  const [got, queued, stopping] = [recorder(), gate(), gate()];
  const handler = {
    init: async (self) => void (await self.follow('r')),
    async info(self, { data, cursor }) {
      got.push(data);
      if (data === 1) await queued.then(() => self.follow('r', { since: cursor })).then(() => waiting(8));
      if (data === 4) await stopping;
    },
  };
  const { app } = await boot(t, [JOURNAL, worker({ id: 'w', name: 'w', restart: 'temporary', handler })]);
  const waiting = (count) => until(async () => (await app.ref('w').status()).mailbox === count);
  for (const n of range(1, 5)) await app.append('r', n);
  await waiting(4);
  queued.open();
  await got.reach(4);
  await waiting(1);
  const stopped = app.ref('w').stop();
  await app.append('r', 6);
  stopping.open();
  await stopped;
  assert.deepEqual(got.items, range(1, 5));
});

test('a follower whose swapped codec cannot encode carries on once that is rolled back', async (t) => {
  const handler = {
    version: 1,
    codec: json(),
    open: (conn) => conn.send({}),
    message: async (conn) => conn.send(await conn.follow('r')),
  };
  const { app, follow } = await journalled(t, { serverOptions: RESTARTING, handler });
  const peer = await follow();
  peer.send('0');
  await peer.entries.next();
  const broken = { ...handler, version: 2, codec: { decode: JSON.parse, encode: poison } };
  await app.ref('ws').swap(broken, { rollbackAfter: { crashes: 0, period: 1000 } });
  for (const n of [1, 2]) await app.append('r', n);
  assert.deepEqual(dataOf(await peer.upTo(2)), [1, 2]);
});

test("a paced client's queue does not carry entries over to a link that follows again", async (t) => {
  const got = recorder();
  const { url, peers } = await upstream(t, (peer) => {
    peer.send(JSON.stringify({ since: got.items.at(-1)?.cursor }));
    peer.on('message', (text) => {
      if (peer.readyState !== peer.OPEN) return;
      got.push(JSON.parse(text));
      if (got.items.length === 2 && peers.items.length === 1) peer.terminate();
    });
  });
  const following = gate();
  const handler = { codec: json(), message: (conn, { since }) => conn.follow('r', { since }).then(following.open) };
  const limits = { queue: { max: 100 }, pace: { messages: 1, period: 20 }, reconnect: { minDelay: 5 } };
  const { app } = await boot(t, [JOURNAL, client({ id: 'c', url, handler, ...limits })]);
  await following;
  for (const n of range(1, 6)) app.publish('r', n);
  await got.reach(6);
  await app.append('r', 7);
  await got.find(({ data }) => data === 7);
  assert.deepEqual(
    got.items.map(({ data }) => data),
    range(1, 7),
  );
});

test('an entry that a full follower gets later is not counted as dropped', async (t) => {
  const { app, follow } = await journalled(t, { serverOptions: { maxBuffered: 4096, onOverflow: 'drop' } });
  const peer = await follow();
  peer.pause();
  await Promise.all(range(1, 400).map((n) => app.append('r', `${n}`.padEnd(30_000))));
  peer.resume();
  await peer.entries.reach(400);
  assert.equal((await app.ref('ws').connections()[0].status()).dropped, 0);
});

test("a node with lower limits that only reads does not trim the primary's journal", async () => {
  const serve = serveStores(() => {});
  const limits = { keepFor: 60_000, maxBytes: 2 ** 20, maxRooms: 10 };
  const [old, failing] = [20, 5].map((keep) => storeThrough(async (ask) => serve(ask), 'j', { ...limits, keep }));
  for (const n of range(10, 29)) await old.append('r', `tag${n}`, Buffer.of(0));
  await failing.look(['r']);
  assert.deepEqual(await old.count(['r']), [20]);
  await failing.append('r', 'tag30', Buffer.of(0));
  assert.deepEqual(await failing.count(['r']), [5]);
});

test('entries that wait for info outlast a restart whose follow has no cursor', async (t) => {
  const queued = gate();
  const handler = {
    open: async (conn) => conn.send(await conn.follow('r', { deliver: 'info' })),
    info: (conn, entry) => (entry.data === 1 ? queued.then(poison) : conn.send(entry)),
  };
  const { app, follow } = await journalled(t, { serverOptions: RESTARTING, handler });
  const peer = await follow();
  for (const n of range(1, 3)) await app.append('r', n);
  await until(async () => (await app.ref('ws').connections()[0].status()).mailbox === 2);
  queued.open();
  await peer.entries.next();
  await app.append('r', 4);
  assert.deepEqual(dataOf(await peer.upTo(4)), [2, 3, 4]);
});

test('a stop does not wait for what is published after it', BROKERS[0].needed, async (t) => {
  const [{ server, adapter }] = BROKERS;
  const { app, logs } = await journalled(t, { broker: adapter({ url: (await server(t)).url }) });
  const append = () => app.append('r', 'more').then(append, () => {});
  const feeds = range(1, 50).map(append);
  await app.stop();
  await Promise.all(feeds);
  assert.deepEqual(
    logs.items.filter(({ msg }) => /store is down/.test(msg)),
    [],
  );
});

for (const deliver of ['socket', 'info']) {
  const forwarding = (open) => ({ open, info: (conn, entry) => void conn.send(entry), message: poison });

  for (const from of ['since', 'last']) {
    test(`a handler that restarts and follows by ${deliver} with ${from} is given no entry twice`, async (t) => {
      let options;
      const handler = forwarding(async (conn) => conn.send(await conn.follow('r', { ...options, deliver })));
      const { app, follow } = await journalled(t, { serverOptions: RESTARTING, handler });
      options = { [from]: { since: await app.append('r', 0), last: 2 }[from] };
      for (const n of [1, 2]) await app.append('r', n);
      const peer = await follow();
      await peer.upTo(2);
      peer.send('0');
      await peer.entries.find(({ complete }) => complete);
      await app.append('r', 3);
      assert.deepEqual(dataOf(await peer.upTo(3)), [1, 2, 3]);
    });
  }

  test(`by ${deliver}, a loss is a gap if the handler crashes before it can pass the result on`, async (t) => {
    let crashes = 2;
    async function open(conn) {
      await conn.follow('r', { since: `7-${'x'.repeat(16)}`, deliver });
      if (crashes-- > 0) poison();
      conn.send('"following"');
    }
    const { app, url } = await journalled(t, { serverOptions: RESTARTING, handler: forwarding(open) });
    const { messages } = await connect(t, url);
    await messages.find((text) => text.includes('following'));
    await app.append('r', 'next');
    await messages.find((text) => text.includes('next'));
    assert.match(messages.items.join(), /"gap":true.*"next"/);
  });

  test(`by ${deliver}, what is trimmed during a restart is a gap, though the handler reads no result`, async (t) => {
    const [restarting, trimmed] = [gate(), gate()];
    let runs = 0;
    async function open(conn) {
      // A failed follow leaves the socket's place, and nothing that follows.
      if (runs++ > 0) await conn.follow('r', { deliver }).catch(() => (restarting.open(), trimmed));
      await conn.follow('r', { deliver });
      conn.send({ runs });
    }
    const { app, follow } = await journalled(t, {
      serverOptions: RESTARTING,
      handler: forwarding(open),
      limits: { keep: 1 },
    });
    const peer = await follow();
    await app.ref('/app').terminateChild('journal');
    peer.send('0');
    await restarting;
    await app.ref('/app').restartChild('journal');
    for (const n of [1, 2]) await app.append('r', n);
    trimmed.open();
    await peer.entries.find(({ runs }) => runs);
    await app.append('r', 3);
    assert.deepEqual(dataOf(await peer.upTo(3)), ['GAP', 3]);
  });
}

test("the cursor in a restarted follow's result is before what still waits for info", async (t) => {
  const queued = gate();
  const handler = {
    open: async (conn) => conn.send(await conn.follow('r', { deliver: 'info' })),
    info: (conn, entry) => (entry.data === 1 ? queued.then(poison) : conn.send(entry)),
  };
  const { app, follow } = await journalled(t, { serverOptions: RESTARTING, handler });
  const peer = await follow();
  const cursors = await Promise.all(range(1, 3).map((n) => app.append('r', n)));
  await until(async () => (await app.ref('ws').connections()[0].status()).mailbox === 2);
  queued.open();
  assert.deepEqual(await peer.entries.next(), { complete: true, cursor: cursors[0] });
});
