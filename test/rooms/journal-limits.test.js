// What a node holds, reads and writes for its journals has a limit, and nothing is lost in keeping to it.
import assert from 'node:assert/strict';
import test from 'node:test';
import { journal, worker } from 'sockvisor';
import { embedded } from '../../dist/src/nodes/broker/embedded.js';
import { Hub } from '../../dist/src/nodes/broker/hub.js';
import { serveStores } from '../../dist/src/nodes/broker/stores.js';
import { OPEN_STORE } from '../../dist/src/rooms/journal/store.js';
import { gate, recorder, until } from '../support/app.js';
import { launch, ROOT } from '../support/cli.js';
import { journalled, range } from '../support/journal.js';
import { connect } from '../support/peers.js';

const MiB = 2 ** 20;

/** A node on the primary's broker. `around(method, args, call)` wraps each call to its store. */
async function watchedNode(t, around, options) {
  const warnings = [];
  const answer = serveStores((channel, data) => hub.publish(channel, data));
  const hub = await Hub.open({ answer, warn: (detail) => warnings.push(detail) });
  const inner = embedded(hub.path);
  async function connectWatched(listener) {
    const connection = await inner.connect(listener);
    const open = connection[OPEN_STORE].bind(connection);
    const watched = ([method, call]) => [method, (...args) => around(method, args, () => call(...args))];
    connection[OPEN_STORE] = (...args) => Object.fromEntries(Object.entries(open(...args)).map(watched));
    return connection;
  }
  const node = await journalled(t, { broker: { ...inner, connect: connectWatched }, ...options });
  t.after(() => hub.close());
  return { ...node, warnings };
}

/** Its store takes no append until `open()`. */
async function stalledNode(t, options) {
  const stall = gate();
  t.after(stall.open);
  const asked = [];
  const around = (method, args, call) => (method === 'append' ? (asked.push(args), stall.then(call)) : call());
  return { ...(await watchedNode(t, around, options)), asked, open: stall.open };
}

for (const [how, message] of Object.entries({
  publish: (conn, n) => conn.publish('r', n),
  'app.publish after an await': async (conn, n) => (await undefined, conn.app.publish('r', n)),
  'an append that nobody awaits': (conn, n) => void conn.app.append('r', n),
})) {
  test(`a peer that outruns the store through ${how} is no longer read, and loses nothing`, async (t) => {
    const COUNT = 12_000;
    const handler = { open() {}, message: (conn, { n, ping }) => (ping ? conn.send('pong') : message(conn, n)) };
    const { app, url, asked, open, state } = await stalledNode(t, { handler, limits: { keep: COUNT } });
    const [flooder, quiet] = [await connect(t, url), await connect(t, url)];
    for (const n of range(1, COUNT)) flooder.send(JSON.stringify({ n, padding: 'x'.repeat(100) }));
    await until(async () => (await state()).held.unstored > MiB / 2);
    // Each answer takes a turn of the event loop, in which the flood would be read if it could.
    for (let turns = 0; turns < 50; turns++) assert.equal(await quiet.ask('{"ping":true}'), '"pong"');
    const { messages } = await app.ref('ws').connections()[0].status();
    assert.ok(messages.in < COUNT * 0.8, `${messages.in} were read`);
    assert.equal(asked.length, 2048);

    const got = recorder();
    const reader = { init: (self) => self.follow('r'), info: (_, { data }) => got.push(data) };
    await app.ref('/app').startChild(worker({ id: 'reader', handler: reader }));
    open();
    assert.deepEqual(await got.reach(COUNT), range(1, COUNT));
    await until(async () => (await state()).held.unstored === 0);
    assert.equal((await state()).lost, 0);
  });
}

test('past what may wait for the store, an append is refused, and a publish is a gap in its place', async (t) => {
  const { app, follow, open, state } = await stalledNode(t);
  const peer = await follow();
  const bulk = Buffer.alloc(MiB - 1000);
  app.publish('r', 'before');
  while ((await state()).lost === 0) app.publish('r-bulk', bulk);
  assert.ok((await state()).held.unstored < 66 * MiB);
  await assert.rejects(app.append('r', 'refused'), { code: 'QUEUE_FULL', message: /64 MiB/ });
  app.publish('r', 'lost');
  open();
  await until(async () => (await state()).held.unstored === 0);
  await app.append('r', 'after');
  assert.deepEqual(await peer.upTo('after'), ['before', 'GAP', 'after']);
});

test('writes keep their order when the journal comes back with other limits', async (t) => {
  const first = gate();
  const around = (method, [, , body], call) => (`${body}` === '\0one' ? first.then(call) : call());
  const { app, follow } = await watchedNode(t, around);
  const peer = await follow();
  app.publish('r', 'one');
  await app.ref('/app').terminateChild('journal');
  await app.ref('/app').deleteChild('journal');
  await app.ref('/app').startChild(journal({ id: 'journal', rooms: ['r*'], keep: 5 }));
  app.publish('r', 'two');
  await follow();
  first.open();
  await peer.entries.reach(2);
  assert.deepEqual(peer.list(), ['one', 'two']);
});

test('stalled followers by info share a limit, hold up no other, and go on or let go', async (t) => {
  const COUNT = 300;
  const { app, state } = await journalled(t);
  const stall = gate();
  t.after(stall.open);
  async function follower(id, wait) {
    const got = recorder();
    const info = (_, { data }) => (got.push(Number(data)), wait);
    const ref = await app
      .ref('/app')
      .startChild(worker({ id, restart: 'temporary', handler: { init: (self) => self.follow('r'), info } }));
    return { got, ref };
  }
  const stalled = await Promise.all(range(1, 20).map((n) => follower(`s${n}`, stall)));
  const healthy = await follower('healthy');
  for (const n of range(1, COUNT)) await app.append('r', `${n}`.padEnd(30_000));
  assert.deepEqual(await healthy.got.reach(COUNT), range(1, COUNT));
  const { mailed } = (await state()).held;
  assert.ok(mailed > 32 * MiB && mailed < 64 * MiB, `${mailed} bytes wait`);

  for (const { ref } of stalled.splice(2)) await ref.kill();
  stall.open();
  for (const { got } of stalled) assert.deepEqual(await got.reach(COUNT), range(1, COUNT));
  assert.equal((await state()).held.mailed, 0);
});

test('peers that all resume at once are caught up within one budget, and their node stays connected', async (t) => {
  const [ROOMS, EACH] = [150, 6];
  const reading = { now: 0, most: 0 };
  async function around(method, [, , bytes], call) {
    if (method !== 'read') return call();
    reading.most = Math.max(reading.most, (reading.now += bytes));
    const page = await call();
    reading.now -= bytes;
    assert.ok(typeof page === 'number' || Buffer.concat(page).length <= bytes);
    return page;
  }
  const resuming = gate();
  const open = async (conn) => (await resuming, conn.follow(conn.upgrade.url.slice(1), { last: EACH }));
  const { app, url, warnings, state } = await watchedNode(t, around, { handler: { open } });
  // 45 MB, where the primary drops a node that is 32 MB behind.
  const text = (n) => `${n}`.padEnd(n === EACH ? 200_000 : 20_000);
  for (const n of range(1, EACH)) await Promise.all(range(1, ROOMS).map((room) => app.append(`r${room}`, text(n))));
  const peers = await Promise.all(range(1, ROOMS).map((room) => connect(t, new URL(`r${room}`, url))));
  resuming.open();
  for (const { messages } of peers) {
    const got = (await messages.reach(EACH)).map((message) => Number(JSON.parse(message).data));
    assert.deepEqual(got, range(1, EACH));
  }
  assert.ok(reading.most > MiB / 2 && reading.most <= 4 * MiB, `${reading.most} bytes were asked for at once`);
  assert.ok((await state()).held.cached <= 32 * MiB);
  assert.deepEqual(warnings, []);
});

test('an entry too large for the cache is read once for all who wait for it', async (t) => {
  const resuming = gate();
  const sizes = [];
  const around = (method, [, , bytes], call) => (method === 'read' && sizes.push(bytes), call());
  const { app } = await watchedNode(t, around);
  await app.append('r', Buffer.alloc(12 * MiB));
  const init = (self) => void resuming.then(() => self.follow('r', { last: 1 }));
  const got = recorder();
  const handler = { init, info: (_, { data }) => got.push(data.length) };
  for (const n of range(1, 5)) await app.ref('/app').startChild(worker({ id: `w${n}`, handler }));
  resuming.open();
  assert.deepEqual(await got.reach(5), Array(5).fill(12 * MiB));
  // Once to find where to begin, and once to deliver it.
  assert.equal(sizes.filter((bytes) => bytes > MiB).length, 2);
});

for (const deliver of ['socket', 'info']) {
  test(`a replay of more rooms than the cache holds, to one ${deliver}, reads each a few times`, async (t) => {
    const [ROOMS, EACH] = [300, 100];
    const rooms = range(1, ROOMS).map((n) => `r${n}`);
    const handler = {
      open: (conn) => Promise.all(rooms.map((room) => conn.follow(room, { last: EACH, deliver }))),
      info: (conn, entry) => void conn.send(entry),
    };
    const { app, url, state } = await journalled(t, { handler });
    for (const room of rooms) await Promise.all(range(1, EACH).map((n) => app.append(room, n)));
    const got = Object.fromEntries(rooms.map((room) => [room, []]));
    for (const text of await (await connect(t, url)).messages.reach(ROOMS * EACH)) {
      const { room, data } = JSON.parse(text);
      got[room].push(data);
    }
    assert.deepEqual(Object.values(got), Array(ROOMS).fill(range(1, EACH)));
    const { reads } = await state();
    assert.ok(reads >= ROOMS && reads <= 3 * ROOMS, `${reads} reads`);
  });
}

for (const owner of ['nobody', 'a connection']) {
  test(`a job of ${owner}'s that keeps the queue long holds up no peer for much longer than its own writes take`, async (t) => {
    const bulk = Buffer.alloc(MiB / 2);
    let [working, lanes] = [true];
    const work = (app) => {
      lanes = range(1, 16).map(async () => {
        while (working) await app.append('r-bulk', bulk);
      });
    };
    const message = (conn, text) => (
      text === 'work' ? work(conn.app) : conn.publish('r', text),
      conn.send(text.length)
    );
    const options = { handler: { open() {}, message }, limits: { keep: 2 } };
    const { app, url, state } = await watchedNode(t, (method, args, call) => call(), options);
    if (owner === 'nobody') work(app);
    else await (await connect(t, url)).ask('"work"');
    const peer = await connect(t, url);
    for (const length of [2, 5000, 2, 5000, 2]) assert.equal(await peer.ask(`"${'x'.repeat(length)}"`), `${length}`);
    assert.ok((await state()).held.unstored > MiB);
    working = false;
    await Promise.all(lanes);
  });
}

test('what a slow store has not taken when the app must end is a gap', async (t) => {
  const [stored, slow] = [[], gate()];
  const around = async (method, [, , body], call) => {
    if (method === 'append' && stored.push(body[0] === 0xff ? 'GAP' : 'entry') > 1) await slow;
    return call();
  };
  const { app, logs } = await watchedNode(t, around);
  for (let n = 0; n < 10; n++) app.publish('r', Buffer.alloc(1.5 * MiB));
  const stopping = app.stop();
  await until(() => stored.length === 2);
  const real = performance.now.bind(performance);
  t.mock.method(performance, 'now', () => real() + 25_000);
  await logs.find(({ msg }) => /The app ended before its store had taken it/.test(msg));
  slow.open();
  await stopping;
  assert.deepEqual(stored, ['entry', 'entry', 'GAP']);
});

test('under a small heap, waiting appends keep no object alive, and stalled followers share the text of an entry', async (t) => {
  const program = `
    import { dynamicSupervisor, journal, start, supervisor, worker } from 'sockvisor';
    const app = await start(supervisor({ id: 'app', children: [journal({ id: 'j', rooms: ['*'] }), dynamicSupervisor({ id: 'd' })] }), { logger: false });
    await Promise.all(Array.from({ length: 1500 }, () => app.append('objects', Array.from({ length: 1000 }, () => ({})))));
    const held = [];
    const handler = { init: (self) => self.follow('text'), info: (_, entry) => held.push(entry) };
    for (let n = 0; n < 200; n++) await app.ref('/app/d').startChild(worker({ id: 'w' + n, handler }));
    await app.append('text', { text: 'x'.repeat(500_000), list: [] });
    while (held.length < 200) await new Promise(setImmediate);
    await app.stop();
    console.log(held.length, new Set(held.map(({ data }) => data.list)).size);`;
  const flags = ['--max-old-space-size=48', '--input-type=module', '--eval', program];
  assert.ok(await launch(t, process.execPath, flags, { cwd: ROOT }).said(/^200 200$/));
});
