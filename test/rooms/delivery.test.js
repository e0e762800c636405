import assert from 'node:assert/strict';
import { test } from 'node:test';
import { binary, json, prepare, server, text, worker } from 'sockvisor';
import { assertHas, boot, exitOf, recorder, serve } from '../support/app.js';
import { connect } from '../support/peers.js';

/** Peers say who they are in the path: /user/id. */
const member = {
  authenticate: ({ path }) => ({ user: Number(path.split('/')[1]), id: path.split('/')[2] }),
  open: (conn) => conn.join('room'),
};

async function room(t, handler) {
  const served = await serve(t, { ...member, ...handler });
  const peers = [];
  for (const path of ['42/phone', '42/laptop', '7/other']) peers.push(await connect(t, served.url + path));
  /** What each peer has got, once all that was sent so far has arrived. */
  async function received() {
    served.app.publish('room', 'end');
    await Promise.all(peers.map((peer) => peer.messages.find((message) => message === 'end')));
    return peers.map((peer) => peer.messages.items.slice(0, -1));
  }
  return { ...served, peers, received };
}

test('from outside: to a connection, a user, a room, and a room but one', async (t) => {
  const { app, received } = await room(t);
  assert.equal(app.sendToConnection('laptop', 'one'), true);
  assert.equal(app.sendToConnection('nobody', 'lost'), false);
  assert.deepEqual([app.sendToUser(42, 'number'), app.sendToUser('42', 'string'), app.sendToUser(1, 'x')], [2, 2, 0]);
  assert.equal(app.publish('room', 'others', { except: 'phone' }), 2);
  assert.equal(app.publish('empty', 'lost'), 0);
  assert.deepEqual(await received(), [['number', 'string'], ['one', 'number', 'string', 'others'], ['others']]);
});

test('from a handler: publish reaches the sender too, unless told not to', async (t) => {
  const { peers, received } = await room(t, {
    message(conn) {
      conn.publish('room', 'others', { exceptSelf: true });
      conn.app.sendToUser(7, 'direct');
      conn.publish('room', 'all');
    },
  });
  await peers[0].ask('go');
  assert.deepEqual(await received(), [['all'], ['others', 'all'], ['others', 'direct', 'all']]);
});

test("a connection, or all of a user's, can be closed, and they leave their rooms", async (t) => {
  const { app, ref, peers } = await room(t);
  assertHas(app.members('room'), [{ id: 'phone', user: '42' }, { id: 'laptop' }, { path: '/app/ws/other' }]);
  const exits = Promise.all(ref.connections().map(exitOf));
  assert.equal(app.closeUser(42, 4001, 'banned'), 2);
  assert.equal(app.closeConnection('other'), true);
  assertHas(await Promise.all(peers.map(({ closed }) => closed)), [
    { code: 4001, reason: 'banned' },
    { code: 4001, reason: 'banned' },
    { code: 1000 },
  ]);
  await exits;
  assert.deepEqual([app.members('room'), app.rooms().size, app.sendToUser(42, 'x')], [[], 0, 0]);
});

test('joining twice delivers once, and leaving stops delivery', async (t) => {
  const { app, url } = await serve(t, {
    open: (conn) => (conn.join('a'), conn.join('a'), conn.join('b'), conn.leave('b'), conn.leave('never')),
  });
  const peer = await connect(t, url);
  assert.deepEqual([app.publish('b', 'b'), app.publish('a', 'a')], [0, 1]);
  assert.equal(await peer.messages.next(), 'a');
});

test("a worker, or a connection with deliver: 'info', gets a room's messages in info", async (t) => {
  const seen = recorder();
  const { app, url } = await serve(t, {
    open: (conn) => conn.join('prices', { deliver: 'info' }),
    info: (conn, { price }) => price > 10 && conn.send(`high ${price}`),
  });
  const handler = { init: (self) => self.join('prices'), info: (_, data, name) => seen.push([name, data]) };
  await app.ref('/app').startChild(worker({ id: 'audit', handler }));
  const peer = await connect(t, url);
  assert.equal(app.publish('prices', { price: 5 }), 2);
  app.publish('prices', prepare({ price: 20 }));
  assert.equal(await peer.messages.next(), 'high 20');
  assert.deepEqual(await seen.reach(2), [
    ['prices', { price: 5 }],
    ['prices', { price: 20 }],
  ]);
});

/** One server for each codec, with two peers each, all in one room. */
async function mixedRoom(t, codecs) {
  const open = (conn) => conn.join('room');
  const specs = codecs.map((codec, id) => server({ id: String(id), port: 0, handler: { codec, open } }));
  const booted = await boot(t, specs);
  const peers = [];
  for (const spec of [...specs, ...specs]) peers.push(await connect(t, booted.app.ref(spec).address().url));
  return { ...booted, peers, next: () => Promise.all(peers.map((peer) => peer.messages.next())) };
}

test('each codec encodes a broadcast once, and a prepared value once for good', async (t) => {
  const calls = [];
  const codec = (tag) => ({ encode: (value) => (calls.push(tag), tag + value), decode: String });
  const { app, next } = await mixedRoom(t, [codec('a'), codec('b')]);
  app.publish('room', 1);
  assert.deepEqual(await next(), ['a1', 'b1', 'a1', 'b1']);
  const prepared = prepare(2);
  for (let round = 0; round < 3; round++) {
    app.publish('room', prepared);
    assert.deepEqual(await next(), ['a2', 'b2', 'a2', 'b2']);
  }
  app.ref('/app/0').connections()[0].send(prepared);
  assert.deepEqual(calls, ['a', 'b', 'a', 'b']);
});

test('a value that one codec cannot encode throws to the sender, and still reaches the others', async (t) => {
  const { app, peers, errors } = await mixedRoom(t, [binary(), json(), text()]);
  assert.throws(() => app.publish('room', { a: 1 }), { code: 'ENCODE_FAILED' });
  assert.deepEqual([await peers[1].messages.next(), await peers[4].messages.next()], ['{"a":1}', '{"a":1}']);
  assert.equal(app.members('room').length, 6);
  assert.deepEqual(errors(), []);
});

test('bytes are copied at the send, so the sender may reuse its buffer', async (t) => {
  for (const size of [8, 100_000]) {
    const { app, ref, url } = await serve(t, { open: (conn) => conn.join('room') });
    const peer = await connect(t, url);
    const buffer = Buffer.alloc(size, 1);
    ref.connections()[0].send(buffer);
    app.publish('room', buffer.fill(2));
    buffer.fill(3);
    assert.deepEqual(await peer.messages.reach(2), [Buffer.alloc(size, 1), Buffer.alloc(size, 2)]);
  }
});

test('a cast to a server reaches every connection', async (t) => {
  const { ref, peers } = await room(t, { cast: (conn, word) => conn.send(`${word} ${conn.id}`) });
  ref.cast('hi');
  assert.deepEqual(await Promise.all(peers.map((peer) => peer.messages.next())), ['hi phone', 'hi laptop', 'hi other']);
});
