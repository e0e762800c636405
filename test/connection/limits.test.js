import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { assertHas, gate, limited, recorder, until, upTo } from '../support/app.js';
import { connect } from '../support/peers.js';

const numbered = (n) => String(n).padEnd(16_384);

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
