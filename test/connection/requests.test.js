import assert from 'node:assert/strict';
import test from 'node:test';
import { json } from 'sockvisor';
import { dial, gate, recorder, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';

const reply = (peer, message) => peer.send(JSON.stringify(message));
const byId = (id) => ({ match: (message) => message.id === id });
const codeOf = (promise) => promise.then(String, ({ code }) => code);

async function linked(t, handler, options) {
  const { url, peers } = await upstream(t);
  const others = recorder();
  const client = await dial(t, url, { codec: json(), message: (_, each) => others.push(each), ...handler }, options);
  await client.ref.opened();
  return { ...client, others, peers, peer: await peers.next() };
}

test('concurrent requests get their own replies, which skip message', async (t) => {
  const { ref, peer, others } = await linked(t);
  const replies = Promise.all([1, 2].map((id) => ref.request({ id }, byId(id))));
  await peer.messages.reach(2);
  for (const id of [2, 9, 1, 1]) reply(peer, { id });
  assert.deepEqual(await replies, [{ id: 1 }, { id: 2 }]);
  assert.deepEqual(await others.reach(2), [{ id: 9 }, { id: 1 }]);
});

test('streams run side by side up to their last message, and one left early ends', async (t) => {
  const { ref, peer, others } = await linked(t);
  const [one, two] = [1, 2].map((id) => ref.stream({ id }, { ...byId(id), until: ({ done }) => done }));
  for (const message of [{ id: 1 }, { id: 2 }, { id: 1, done: true }]) reply(peer, message);
  assert.deepEqual(await one.toArray(), [{ id: 1 }, { id: 1, done: true }]);
  for await (const message of two) if (message.id === 2) break;
  reply(peer, { id: 2, late: true });
  assert.deepEqual(await others.next(), { id: 2, late: true });
});

test('a callback gets its reply from behind a pile of messages, which keep their order', async (t) => {
  const answered = gate();
  const cast = async (conn) => answered.open(await conn.request('?', byId('reply')));
  const { ref, peer, others } = await linked(t, { cast });
  ref.cast();
  await peer.messages.next();
  for (let id = 0; id < 3000; id++) reply(peer, { id, padding: 'x'.repeat(1000) });
  reply(peer, { id: 'reply' });
  assert.deepEqual(await answered, { id: 'reply' });
  assert.ok((await others.reach(3000)).every(({ id }, at) => id === at));
});

test('past 16 MiB of pile the request fails, and no message is lost', async (t) => {
  const { ref, peer, others } = await linked(t, { call: (conn) => codeOf(conn.request('?', byId('reply'))) });
  const outcome = ref.call(null, { timeout: 30_000 });
  await peer.messages.next();
  for (let id = 0; id < 20; id++) reply(peer, { id, padding: 'x'.repeat(2 ** 20) });
  assert.equal(await outcome, 'MAILBOX_FULL');
  assert.equal((await others.reach(20)).at(-1).id, 19);
});

test('200 requests time out, leave nothing pending, and take no late reply', async (t) => {
  const { ref, peer, others } = await linked(t);
  const outcomes = Array.from({ length: 200 }, (_, id) => codeOf(ref.request({ id }, { ...byId(id), timeout: 20 })));
  assert.deepEqual(new Set(await Promise.all(outcomes)), new Set(['TIMEOUT']));
  assert.equal((await ref.status()).requests, 0);
  reply(peer, { id: 0 });
  assert.deepEqual(await others.next(), { id: 0 });
});

test('a request settles on an abort, a match that throws, a drop, a link that is down, and an exit', async (t) => {
  const { ref, peer, peers, events } = await linked(t, {}, { reconnect: { minDelay: 60_000 } });
  const controller = new AbortController();
  const abortable = codeOf(ref.request(1, { signal: controller.signal }));
  controller.abort();
  assert.equal(await abortable, 'ABORTED');
  const throwing = ref.request(2, { match: () => assert.fail('in match') });
  reply(peer, {});
  await assert.rejects(throwing, /in match/);
  const cut = [ref.request(3), ref.stream(4, { until: () => false }).toArray()].map(codeOf);
  peer.terminate();
  assert.deepEqual(await Promise.all(cut), ['DISCONNECTED', 'DISCONNECTED']);
  await events.find(({ type }) => type === 'redial');
  assert.equal(await codeOf(ref.request(5)), 'NOT_CONNECTED');
  ref.reconnect();
  await Promise.all([peers.next(), ref.opened()]);
  const [last] = await Promise.all([codeOf(ref.request(6)), ref.kill()]);
  assert.match(last, /DISCONNECTED|EXITED/);
});

test('with a queue, a request from outside waits for the link, and one that expires is never sent', async (t) => {
  const [{ url, peers }, online] = [await upstream(t, (peer) => peer.on('message', () => peer.send('yes'))), gate()];
  const handler = { call: (conn) => codeOf(conn.request('inside')) };
  const { ref } = await dial(t, () => online.then(() => url), handler, { queue: { max: 9 } });
  assert.equal(await ref.call(), 'NOT_CONNECTED');
  assert.equal(await codeOf(ref.request('expired', { timeout: 10 })), 'TIMEOUT');
  const patient = ref.request('patient');
  online.open();
  assert.equal(await patient, 'yes');
  assert.deepEqual(peers.items[0].messages.items, ['patient']);
});

test("a server's connection makes requests too, from open and from outside", async (t) => {
  const { url, ref } = await serve(t, { open: async (conn) => conn.send(`hello ${await conn.request('who?')}`) });
  const peer = await connect(t, url);
  await peer.messages.next();
  assert.equal(await peer.ask('ann'), 'hello ann');
  const parts = ref.connections()[0].stream('tell', { until: (text) => text === '.' });
  for (const text of 'ab.') peer.send(text);
  assert.deepEqual(await parts.toArray(), ['a', 'b', '.']);
});
