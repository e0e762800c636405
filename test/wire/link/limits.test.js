import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { assertHas, echo, exitOf, gate, recorder, serve, until } from '../../support/app.js';
import { connect, frame, mute, refusal, tcp } from '../../support/peers.js';

/** An echo server whose `closes` records why each connection closed. */
async function limited(t, options, handler) {
  const closes = recorder();
  return { ...(await serve(t, { ...echo, close: (_, info) => closes.push(info), ...handler }, options)), closes };
}

const numbered = (n) => String(n).padEnd(16_384);
const upTo = (count) => Array.from({ length: count }, (_, n) => n);

test('past maxConnections the answer is 503 with Retry-After, until a place is free', async (t) => {
  const { url, ref, logs } = await limited(t, { maxConnections: 1 });
  const peer = await connect(t, url);
  assertHas(await refusal(url), { status: 503, headers: { 'retry-after': '1' } });
  await logs.find(({ cause }) => cause === 'max_connections');
  peer.close();
  await exitOf(ref.connections()[0]);
  await connect(t, url);
});

test('past maxConnectionsPerAddress the answer is 429, for that address alone', async (t) => {
  const { url, logs } = await limited(t, { maxConnectionsPerAddress: 1, trustProxy: ['loopback'] });
  const from = (address) => ({ headers: { 'x-forwarded-for': address } });
  await connect(t, url, from('192.0.2.1'));
  assert.equal((await refusal(url, from('192.0.2.1'))).status, 429);
  await connect(t, url, from('192.0.2.2'));
  await logs.find(({ cause }) => cause === 'max_connections_per_address');
});

for (const [name, bytes, code, cause] of [
  ['a reserved bit', frame('a', { rsv1: true }), 1002, 'protocol'],
  ['bad UTF-8', frame([0xff]), 1007, 'protocol'],
  ['too large a message', frame('a'.repeat(101)), 1009, 'too_big'],
]) {
  test(`${name} closes that connection alone, with ${code}`, async (t) => {
    const { url, closes, errors } = await limited(t, { maxMessageSize: 100 });
    const [bad, good] = [await connect(t, url), await connect(t, url)];
    bad.response.socket.write(bytes);
    assert.equal((await bad.closed).code, code);
    assertHas(await closes.next(), { code, cause });
    assert.equal(await good.ask('a'.repeat(100)), 'a'.repeat(100));
    assert.deepEqual(errors(), []);
  });
}

test('past the rate limit a peer is closed with 1008, after the messages that were within it', async (t) => {
  const { url, closes } = await limited(t, { rateLimit: { messages: 3, period: 1e6 } });
  const peer = await connect(t, url);
  for (const n of upTo(5)) peer.send(String(n));
  assert.equal((await peer.closed).code, 1008);
  assert.equal((await closes.next()).cause, 'rate_limit');
  assert.deepEqual(peer.messages.items, ['0', '1', '2']);
});

test("a rate limit with action 'drop' counts what it drops", async (t) => {
  const { url, ref } = await limited(t, { rateLimit: { messages: 3, period: 1e6, action: 'drop' } });
  const peer = await connect(t, url);
  for (const n of upTo(5)) peer.send(String(n));
  peer.ping();
  await once(peer, 'pong');
  assertHas(await ref.connections()[0].status(), { dropped: 2, phase: 'open', messages: { out: 3 } });
});

test("a rate limit with action 'pause' loses nothing, and keeps to the rate", async (t) => {
  const { url } = await limited(t, { rateLimit: { messages: 5, period: 20, action: 'pause' } });
  const peer = await connect(t, url);
  const began = performance.now();
  for (const n of upTo(30)) peer.send(String(n));
  assert.deepEqual((await peer.messages.reach(30)).map(Number), upTo(30));
  assert.ok(performance.now() - began >= 95);
});

test('idleTimeout closes a peer that only pings', async (t) => {
  const { url, closes } = await limited(t, { idleTimeout: 50 });
  const peer = await connect(t, url);
  peer.on('pong', () => peer.ping()).ping();
  assert.equal((await peer.closed).code, 1001);
  assert.equal((await closes.next()).cause, 'idle');
});

test('maxAge closes a busy peer, up to a tenth early', async (t) => {
  const { url, closes } = await limited(t, { maxAge: 100 });
  const began = performance.now();
  const peer = await connect(t, url);
  peer.on('message', () => peer.send('more')).send('go');
  assertHas(await closes.next(), { code: 1001, cause: 'max_age' });
  assert.ok(performance.now() - began >= 90);
});

test('joining more than maxRooms closes with 1008', async (t) => {
  const { url, closes } = await limited(t, { maxRooms: 2 }, { message: (conn, room) => conn.send(conn.join(room)) });
  const peer = await connect(t, url);
  for (const room of 'abac') peer.send(room);
  assertHas(await closes.next(), { code: 1008, cause: 'room_limit' });
  assert.deepEqual(peer.messages.items, ['true', 'true', 'true']);
});

test('a handshake that dawdles is dropped, whether it drips or says nothing', async (t) => {
  const { port } = await limited(t, { handshakeTimeout: 50 });
  const [silent, dripping] = [await tcp(t, port), await tcp(t, port)];
  dripping.write('GET / HTTP/1.1\r\nX: ');
  const drip = setInterval(() => dripping.write('a'), 5);
  t.after(() => clearInterval(drip));
  await Promise.all([silent.gone, dripping.gone]);
  assert.doesNotMatch(Buffer.concat(dripping.chunks.items).toString(), /101/);
});

test('a peer that never finishes the close handshake is destroyed at closeTimeout, with one close', async (t) => {
  const { port, ref, closes } = await limited(t, { closeTimeout: 50 });
  const raw = await mute(t, port);
  const [conn] = ref.connections();
  conn.close(4000, 'bye');
  assert.equal((await conn.status()).phase, 'closing');
  await Promise.all([raw.gone, exitOf(conn)]);
  assert.deepEqual(closes.items, [{ code: 4000, reason: 'bye', cause: 'local' }]);
});

test('a stalled reader gets an unbroken prefix, and then 1008', async (t) => {
  const { url, ref, closes } = await limited(t, { maxBuffered: 100_000 });
  const peer = await connect(t, url);
  peer.pause();
  let sent = 0;
  while (ref.connections()[0].send(numbered(sent))) assert.ok(++sent < 10_000);
  peer.resume();
  assert.equal((await peer.closed).code, 1008);
  assert.equal((await closes.next()).cause, 'slow_reader');
  assert.ok(peer.messages.items.length > 0);
  assert.deepEqual(peer.messages.items.map(Number), upTo(peer.messages.items.length));
});

test("under onOverflow: 'drop', every loss is counted", async (t) => {
  const { url, ref } = await limited(t, { maxBuffered: 100_000, onOverflow: 'drop' });
  const peer = await connect(t, url);
  const [conn] = ref.connections();
  const accepted = upTo(2000).filter((n) => conn.send(numbered(n)));
  assert.ok(accepted.length < 2000);
  assert.equal((await conn.status()).dropped, 2000 - accepted.length);
  assert.deepEqual((await peer.messages.reach(accepted.length)).map(Number), accepted);
});

test('one message larger than maxBuffered is delivered', async (t) => {
  const { url } = await limited(t, { maxBuffered: 1000 }, { open: (conn) => conn.send(Buffer.alloc(20e6)) });
  assert.equal((await (await connect(t, url)).messages.next()).length, 20e6);
});

test('a sender that awaits drained() is never taken for too fast, and hears of a drop', async (t) => {
  const outcome = gate();
  const { url } = await limited(
    t,
    { maxBuffered: 1000 },
    {
      async open(conn) {
        let n = 0;
        while (conn.send(numbered(n++)) && (await conn.drained()));
        outcome.open(conn.connected);
      },
    },
  );
  const peer = await connect(t, url);
  assert.deepEqual((await peer.messages.reach(1000)).slice(0, 1000).map(Number), upTo(1000));
  peer.terminate();
  assert.equal(await outcome, false);
});

test('the heartbeat drops a peer that has vanished', async (t) => {
  const { port, closes } = await limited(t, { heartbeat: { interval: 10, timeout: 10 } });
  await mute(t, port);
  assertHas(await closes.next(), { code: 1006, cause: 'heartbeat' });
});

test("a blocked event loop is not the peer's silence", async (t) => {
  const { url } = await limited(t, { heartbeat: { interval: 10, timeout: 100 } });
  const peer = await connect(t, url, { autoPong: false });
  await once(peer, 'ping');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  peer.on('ping', () => peer.pong()).pong();
  assert.equal(await Promise.race([peer.ask('alive'), peer.closed]), 'alive');
});

test("a backlog pauses reading, and that is not the peer's silence", async (t) => {
  const stuck = gate();
  const seen = recorder();
  const options = { heartbeat: { interval: 20, timeout: 150 }, idleTimeout: 400 };
  const { url, ref } = await limited(t, options, { message: (_, text) => stuck.then(() => seen.push(Number(text))) });
  const peer = await connect(t, url);
  for (const n of upTo(400)) peer.send(numbered(n));
  const [conn] = ref.connections();
  await until(async () => (await conn.status()).mailbox > 50);
  await setTimeout(500);
  const { mailbox, phase } = await conn.status();
  assert.ok(mailbox < 100, `${mailbox} messages were read`);
  assert.equal(phase, 'open');
  stuck.open();
  assert.deepEqual(await seen.reach(400), upTo(400));
});
