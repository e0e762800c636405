import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas, dial, gate } from '../support/app.js';
import { upstream } from '../support/peers.js';

const topic = (key) => ({ subscribe: `+${key}`, unsubscribe: `-${key}` });

/** A client whose first dial waits for `online.open()`. */
async function offline(t, handler, options) {
  const [server, online] = [await upstream(t), gate()];
  return { ...server, online, ...(await dial(t, () => online.then(() => server.url), handler, options)) };
}

/** All that the peer got before a marker that is sent now. */
async function heardBy(peer, ref) {
  await ref.opened();
  ref.send('end');
  await peer.messages.find((message) => message === 'end');
  return peer.messages.items.splice(0).slice(0, -1);
}

test('a callback sends several messages, parts as one, and all through the codec', async (t) => {
  const { url, peers } = await upstream(t);
  const codec = { encode: (value) => `<${value}>`, decode: (data) => data };
  const open = (conn) => [
    conn.send(1),
    conn.send(2),
    conn.sendParts([Buffer.from('a'), 'b']),
    conn.sendParts(['c', 'd']),
  ];
  await dial(t, url, { codec, open });
  assert.deepEqual(await (await peers.next()).messages.reach(4), ['<1>', '<2>', Buffer.from('ab'), 'cd']);
});

test('offline, send returns false, and nothing of it is sent later', async (t) => {
  const { ref, online, peers } = await offline(t);
  assert.equal(ref.send('lost'), false);
  online.open();
  assert.deepEqual(await heardBy(await peers.next(), ref), []);
});

test('after a dial: what open sends, then subscriptions, then the queue, then newer sends', async (t) => {
  const [greeting, proceed] = [gate(), gate()];
  const open = async (conn) => (conn.send('login'), greeting.open(), await proceed, conn.send('hello'));
  const { ref, online, peers } = await offline(t, { open }, { queue: { max: 3 } });
  assert.deepEqual([ref.send('q1'), ref.send('q2')], [true, true]);
  ref.subscribe('a', topic('a'));
  assertHas(await ref.status(), { queued: 2, subscriptions: ['a'] });
  online.open();
  await greeting;
  assert.deepEqual([ref.send('newer'), ref.send('one too many')], [true, false]);
  proceed.open();
  assert.deepEqual(await (await peers.next()).messages.reach(6), ['login', 'hello', '+a', 'q1', 'q2', 'newer']);
});

test('subscriptions are restored once after a failure, a reconnect and a restart, and a dropped one never', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref } = await dial(t, url);
  await ref.opened();
  for (const key of 'abc') ref.subscribe(key, topic(key));
  ref.unsubscribe('b');
  let peer = await peers.next();
  assert.deepEqual(await heardBy(peer, ref), ['+a', '+b', '+c', '-b']);
  for (const lose of [() => peer.terminate(), () => ref.reconnect(), () => ref.kill()]) {
    await lose();
    peer = await peers.next();
    assert.deepEqual(await heardBy(peer, ref), ['+a', '+c']);
  }
});

test('add, drop and add in one tick leaves one subscription, offline or online', async (t) => {
  const { ref, online, peers } = await offline(t);
  const toggle = (key) => [ref.subscribe(key, topic(key)), ref.unsubscribe(key), ref.subscribe(key, topic(key))];
  toggle('a');
  online.open();
  await ref.opened();
  toggle('b');
  ref.subscribe('b', topic('b'));
  assert.deepEqual(await heardBy(await peers.next(), ref), ['+a', '+b', '-b', '+b']);
});

test('a subscription that open declares is sent once a dial', async (t) => {
  const { url, peers } = await upstream(t);
  let nonce = 0;
  const { ref } = await dial(t, url, { open: (conn) => conn.subscribe('a', { subscribe: () => `+a ${++nonce}` }) });
  assert.deepEqual(await heardBy(await peers.next(), ref), ['+a 1']);
  ref.reconnect();
  assert.deepEqual(await heardBy(await peers.next(), ref), ['+a 2']);
});

test("pace keeps 30 subscriptions within a venue's limit, on every link", async (t) => {
  const { url, peers } = await upstream(t);
  const { ref, events } = await dial(t, url, {}, { pace: { messages: 5, period: 100 } });
  const keys = Array.from({ length: 30 }, (_, n) => `k${n}`);
  for (const key of keys) ref.subscribe(key, topic(key));
  await (await peers.next()).messages.reach(12);
  ref.reconnect();
  assert.deepEqual(
    await heardBy(await peers.next(), ref),
    keys.map((key) => `+${key}`),
  );
  const times = events.items.filter(({ type }) => type === 'out').map(({ time }) => time);
  assert.ok(times.slice(5).every((time, at) => time - times[at] >= 100));
});

test('what waits for the pace is sent before a close', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref } = await dial(t, url, {}, { pace: { messages: 1, period: 10 } });
  await ref.opened();
  for (const text of 'abc') ref.send(text);
  ref.close(4000);
  const peer = await peers.next();
  assert.deepEqual([(await peer.closed).code, peer.messages.items], [4000, ['a', 'b', 'c']]);
});

test('a subscription whose message has changed is sent again, and the old one is dropped as it was', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref } = await dial(t, url);
  await ref.opened();
  const list = ['a'];
  const [listed, made] = [{ subscribe: { add: list }, unsubscribe: { drop: list } }, { subscribe: () => list.join() }];
  for (const change of [() => {}, () => list.push('b')]) {
    change();
    ref.subscribe('listed', listed);
    ref.subscribe('made', made);
  }
  assert.deepEqual(await heardBy(await peers.next(), ref), [
    '{"add":["a"]}',
    'a',
    '{"drop":["a"]}',
    '{"add":["a","b"]}',
    'a,b',
  ]);
});
