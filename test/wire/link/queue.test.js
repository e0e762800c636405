import assert from 'node:assert/strict';
import { createHook } from 'node:async_hooks';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import test from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { pool } from 'sockvisor';
import { assertHas, boot, dial, exitOf, gate, never, recorder, serve, until } from '../../support/app.js';
import { connect, freePort, upstream } from '../../support/peers.js';

async function connected(t, options, handler = {}, peerOptions = {}) {
  const served = await serve(t, handler, options);
  const peer = await connect(t, served.url, peerOptions);
  return { ...served, peer, conn: served.ref.connections()[0] };
}

/** How many are accepted before the first that is not. */
function countAccepted(send) {
  let count = 0;
  while (send()) assert.ok(++count < 5e6);
  return count;
}

const DROPPING = { maxBuffered: 256 * 100, onOverflow: 'drop' };

test('behind a stream, even an empty message or another stream counts against maxBuffered', async (t) => {
  for (const [send, expected] of [
    [(conn) => conn.send(''), 200_000],
    [(conn) => conn.send('x'.repeat(25_600)), 13],
  ]) {
    const { conn } = await connected(t, { ...DROPPING, closeTimeout: 0 });
    conn.sendStream(new PassThrough());
    assert.ok(countAccepted(() => send(conn)) <= expected + 15);
    const source = new PassThrough();
    countAccepted(() => conn.send(''));
    assert.deepEqual([await conn.sendStream(source), source.destroyed], [false, true]);
  }
});

test('pings to a peer that does not read meet maxBuffered too', async (t) => {
  const { peer, conn } = await connected(t, { ...DROPPING, closeTimeout: 0 });
  peer.pause();
  countAccepted(() => conn.ping(Buffer.alloc(125)));
  assert.ok((await conn.status()).buffered < 200_000);
});

test('a pong goes ahead of a backlog, also while the link closes', async (t) => {
  const { peer, conn } = await connected(t, { maxBuffered: Infinity });
  peer.pause();
  for (let n = 0; n < 400; n++) conn.send(Buffer.alloc(100_000));
  conn.close();
  peer.ping();
  peer.resume();
  await once(peer, 'pong');
  assert.ok(peer.messages.items.length < 400);
  assert.deepEqual([(await peer.closed).code, peer.messages.items.length], [1000, 400]);
});

test("a client's held messages are bounded in bytes, and never close its link", async (t) => {
  const offline = `ws://127.0.0.1:${await freePort()}`;
  for (const [url, options, expected] of [
    [offline, { queue: { max: 1e6 }, maxBuffered: 10_000 }, 80],
    [offline, { queue: { max: 1e6, maxBytes: 5000 } }, 5],
    [(await upstream(t)).url, { pace: { messages: 1, period: 1e6 }, maxBuffered: 10_000, shutdown: 20 }, 81],
  ]) {
    const { ref } = await dial(t, url, {}, options);
    if (url !== offline) await ref.opened();
    assert.equal(
      countAccepted(() => ref.send('x'.repeat(1000))),
      expected,
    );
    assert.equal(ref.connected, url !== offline);
  }
});

test('with a queue, what waits for the pace goes on the next link, once', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref } = await dial(
    t,
    url,
    { open: (conn) => conn.send('login') },
    { queue: { max: 99 }, pace: { messages: 2, period: 30 } },
  );
  await ref.opened();
  for (const text of 'abcde') ref.send(text);
  ref.reconnect();
  const [first, second] = await peers.reach(2);
  await second.messages.find((text) => text === 'e');
  assert.deepEqual([first.messages.items[0], second.messages.items[0]], ['login', 'login']);
  assert.deepEqual([...first.messages.items.slice(1), ...second.messages.items.slice(1)], [...'abcde']);
});

test('a close from outside lets open log in, and then sends what waited', async (t) => {
  const { url, peers } = await upstream(t, (peer) => peer.once('message', () => peer.send('welcome')));
  const proceed = gate();
  const { ref } = await dial(t, url, { open: async (conn) => (await proceed, conn.send(await conn.request('login'))) });
  await ref.opened();
  ref.send('waited');
  ref.close(4000);
  assert.equal(ref.send('late'), false);
  const exit = exitOf(ref);
  proceed.open();
  const peer = await peers.next();
  assert.deepEqual(
    [(await peer.closed).code, peer.messages.items, (await exit).type],
    [4000, ['login', 'welcome', 'waited'], 'normal'],
  );
});

test('what waits for an open that crashes is not sent without it', async (t) => {
  const { url, peers } = await upstream(t);
  const proceed = gate();
  const { ref } = await dial(
    t,
    url,
    { open: () => proceed.then(() => assert.fail('no login')) },
    { restart: 'temporary' },
  );
  await ref.opened();
  ref.send('order');
  proceed.open();
  const peer = await peers.next();
  assert.deepEqual([(await peer.closed).code, peer.messages.items], [1011, []]);
});

test("a client's close outlasts its shutdown deadline while the peer reads", async (t) => {
  const { url, peers } = await upstream(t, (peer) => peer.pause());
  const { ref } = await dial(
    t,
    url,
    { open: (conn) => (conn.send(Buffer.alloc(30e6)), conn.close()) },
    { shutdown: 10, closeTimeout: 60_000 },
  );
  const peer = await peers.next();
  await until(async () => (await ref.status()).phase === 'closing');
  await setTimeout(100);
  peer.resume();
  assert.deepEqual([(await peer.closed).code, peer.messages.items[0].length], [1000, 30e6]);
});

test('a peer that pings while it reads the last of its buffers is not reset', async (t) => {
  const closed = gate();
  const { peer, conn } = await connected(t, { closeTimeout: 20 }, { close: () => closed.open() });
  peer.pause();
  for (let n = 0; n < 100; n++) conn.send(Buffer.alloc(4000));
  conn.close(4000);
  await closed;
  for (let n = 0; n < 3; n++) assert.ifError(await new Promise((sent) => peer.ping('', true, sent)));
  peer.resume();
  assert.deepEqual([(await peer.closed).code, peer.messages.items.length], [4000, 100]);
});

test("a venue's ping waits for a stream whose source is slow, and the link lives", async (t) => {
  const { url, peers } = await upstream(t, (peer) => peer.on('message', () => peer.send('pong')));
  const { ref } = await dial(t, url, {}, { heartbeat: { interval: 10, timeout: 200, message: 'ping' } });
  const [peer] = await Promise.all([peers.next(), ref.opened()]);
  async function* slow() {
    yield 'a';
    for (let n = 0; n < 40; n++) await once(peer, 'ping');
    yield 'b';
  }
  assert.equal(await ref.sendStream(slow(), { binary: false }), true);
  await peer.messages.find((text, at, all) => text === 'ping' && all[at - 1] === 'ab');
});

test('a source that fails before its turn, or is never read, ends nothing and is closed', async (t) => {
  const { peer, conn, logs, app } = await connected(t);
  const ahead = new PassThrough();
  conn.sendStream(ahead);
  const missing = createReadStream('/no/such/file');
  const failed = conn.sendStream(missing);
  conn.sendStream(createReadStream('/not/awaited'));
  await new Promise((resolve) => missing.on('close', resolve));
  ahead.end('first');
  await assert.rejects(failed, { code: 'ENOENT' });
  await logs.find(({ msg }) => /source failed.*not\/awaited/.test(msg));

  const ended = recorder();
  const sources = () => [
    createReadStream(import.meta.filename).on('close', () => ended.push('file')),
    new ReadableStream({ pull: never, cancel: () => ended.push('web') }),
    {
      [Symbol.asyncIterator]: () => ({
        next: never,
        return: () => (ended.push('own'), Promise.reject(new Error('no'))),
      }),
    },
  ];
  const cut = [new PassThrough().on('close', () => ended.push('idle')), ...sources()].map((source) =>
    conn.sendStream(source),
  );
  peer.terminate();
  await exitOf(conn);
  const late = [conn, app.ref('nobody')].flatMap((ref) => sources().map((source) => ref.sendStream(source)));
  assert.deepEqual(new Set(await Promise.all([...cut, ...late])), new Set([false]));
  await ended.reach(10);
});

test('a source that fails while the link closes turns the code into 1011', async (t) => {
  const { peer, conn } = await connected(t);
  conn.send('before');
  const sent = conn.sendStream(Readable.from(['part', Buffer.from([0xff])]), { binary: false });
  conn.send('after');
  conn.close();
  await assert.rejects(sent, { code: 'ENCODE_FAILED' });
  assert.deepEqual([(await peer.closed).code, peer.messages.items], [1011, ['before']]);
});

test('a stream of strings may be cut inside a character', async (t) => {
  const { peer, conn } = await connected(t);
  conn.sendStream('a😀b'.split(''), { binary: false });
  assert.equal(await peer.messages.next(), 'a😀b');
});

test("a ref's drained says false without a link, and a pool's waits for every member", async (t) => {
  assert.equal(await (await dial(t, never)).ref.drained(), false);
  const { url, peers } = await upstream(t, (peer) => peer.pause());
  const spec = pool({ id: 'pool', size: 2, client: { url, handler: {} } });
  const ref = (await boot(t, [spec])).app.ref(spec);
  await ref.opened();
  for (let n = 0; n < 2; n++) ref.send(Buffer.alloc(20e6));
  const drained = ref.drained();
  for (const peer of peers.items) peer.resume();
  assert.equal(await drained, true);
  assertHas(await Promise.all(ref.connections().map((member) => member.status())), [{ buffered: 0 }, { buffered: 0 }]);
});

test('with no context takeover, few compressors exist at once, and no link keeps one', async (t) => {
  const compression = { contextTakeover: false };
  const heard = recorder();
  const { url, ref } = await serve(t, { message: (_, text) => heard.push(text) }, { compression });
  const clients = [];
  for (let n = 0; n < 40; n++)
    clients.push((await dial(t, url, { message: (conn, text) => conn.send(text) }, { compression })).ref);
  await Promise.all(clients.map((client) => client.opened()));
  const handles = [];
  const hook = createHook({ init: (_, type, __, handle) => type === 'ZLIB' && handles.push(handle) }).enable();
  t.after(() => hook.disable());
  for (const conn of ref.connections()) conn.send(conn.id.repeat(100));
  assert.equal(handles.length, 10);
  await heard.reach(40);
  const streamOf = (handle) =>
    handle[Object.getOwnPropertySymbols(handle).find((key) => key.description === 'owner_symbol')];
  assert.deepEqual([handles.length, handles.filter((handle) => !streamOf(handle).destroyed).length], [160, 0]);
});

test('a burst of small messages behind a compressed one counts as its bytes', async (t) => {
  const { peer, conn } = await connected(t, { ...DROPPING, compression: true });
  const sent = ['x'.repeat(2000), ...Array.from({ length: 3000 }, (_, n) => `${n}`)];
  assert.ok(sent.every((text) => conn.send(text)));
  assert.deepEqual(await peer.messages.reach(sent.length), sent);
});

test('reconnect loses nothing that waits for the compressor, and does not wait out a stream', async (t) => {
  const { url, peers } = await upstream(t, undefined, { perMessageDeflate: true });
  const { ref } = await dial(t, url, {}, { compression: true, queue: { max: 2 } });
  await ref.opened();
  ref.send('x'.repeat(2000));
  ref.subscribe('k', { subscribe: '+k' });
  assert.ok([...'abcd'].every((text) => ref.send(text)));
  async function* endless() {
    for (;;) yield setTimeout(5, 'more');
  }
  const [streamed, drained] = [ref.sendStream(endless()), ref.drained()];
  ref.reconnect(4000);
  const [first] = await peers.reach(2);
  assert.deepEqual([first.messages.items.slice(1), (await first.closed).code], [['+k', ...'abcd'], 4000]);
  assert.deepEqual([await streamed, await drained], [false, false]);
});

test('a close that has to cut a stream says 1011: when its source stalls, and at the expiry', async (t) => {
  async function* endless() {
    for (;;) yield setTimeout(5, 'more');
  }
  for (const [source, options, handler] of [
    [new PassThrough(), { closeTimeout: 20 }],
    [endless(), {}, { authenticate: () => ({ user: 1, expiresAt: Date.now() + 500 }) }],
  ]) {
    const { peer, conn } = await connected(t, options, handler);
    const [streamed, drained] = [conn.sendStream(source), conn.drained()];
    conn.close();
    assert.deepEqual([(await peer.closed).code, await streamed, await drained], [1011, false, false]);
  }
});

test('pings do not pile up behind a backlog', async (t) => {
  const { peer, conn } = await connected(t, { heartbeat: { interval: 1, timeout: 60_000 } });
  const pings = recorder();
  conn.trace((event) => event.frame === 'ping' && pings.push(event));
  peer.pause();
  conn.send(Buffer.alloc(20e6));
  await setTimeout(200);
  assert.ok(pings.items.length <= 8, `${pings.items.length} pings`);
  peer.resume();
  await pings.reach(20);
});

test('a venue that freezes during a slow stream fails the heartbeat, once it is known to answer ping frames', async (t) => {
  const { url, peers } = await upstream(t);
  const failure = gate();
  const { ref } = await dial(
    t,
    url,
    { retry: (_, heard) => (failure.open(heard), false) },
    { heartbeat: { interval: 20, timeout: 200, message: 'ping' } },
  );
  await ref.opened();
  ref.sendStream(
    (async function* () {
      for (;;) yield setTimeout(5, 'more');
    })(),
  );
  const peer = await peers.next();
  for (let n = 0; n < 2; n++) await once(peer, 'ping');
  peer.pause();
  assert.equal((await failure).cause, 'heartbeat');
});

test("a child process's output is kept until its turn", async (t) => {
  const { peer, conn } = await connected(t);
  const ahead = new PassThrough();
  conn.sendStream(ahead);
  const child = spawn(process.execPath, ['-p', '"output"']);
  conn.sendStream(child.stdout, { binary: false });
  await once(child, 'exit');
  await setTimeout(10);
  ahead.end();
  assert.equal((await peer.messages.reach(2))[1], 'output\n');
});
