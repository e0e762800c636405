import assert from 'node:assert/strict';
import test from 'node:test';
import { pool } from 'sockvisor';
import { assertHas, boot, gate, recorder, until } from '../support/app.js';
import { upstream } from '../support/peers.js';

/** Each member says its id first, and `peerOf` finds its latest socket. `heard` has `[id, message]` for the rest. */
async function pooled(t, options, client) {
  const [heard, greeted] = [recorder(), recorder()];
  const server = await upstream(t, (peer) =>
    peer.on('message', (data) =>
      peer.id ? heard.push([peer.id, `${data}`]) : greeted.push(Object.assign(peer, { id: `${data}` })),
    ),
  );
  const handler = { open: (conn) => conn.send(conn.id) };
  const spec = pool({ id: 'pool', size: 3, ...options, client: { url: server.url, handler, ...client } });
  const { app } = await boot(t, [spec]);
  const ref = app.ref(spec);
  await Promise.all([ref.opened(), greeted.reach(spec.size)]);
  const peerOf = (id) => greeted.items.findLast((peer) => peer.id === id);
  const by = (id) => heard.items.filter(([member]) => member === id).map(([, message]) => message);
  return { ...server, app, ref, heard, greeted, peerOf, by };
}

test('sends take turns, and skip a member that is down', async (t) => {
  const { app, ref, heard, peerOf, by } = await pooled(t, {}, { reconnect: { minDelay: 60_000 } });
  for (const text of 'abcdef') ref.send(text);
  await heard.reach(6);
  assert.deepEqual([...'012'].map(by), [[...'ad'], [...'be'], [...'cf']]);
  peerOf('1').terminate();
  await until(() => !app.ref('/app/pool/1').connected);
  assert.ok([...'ghij'].every((text) => ref.send(text)));
  await heard.reach(10);
  assert.deepEqual(
    [...'012'].map((id) => by(id).length),
    [4, 2, 4],
  );
});

test('a key sticks to one member', async (t) => {
  const { ref, heard } = await pooled(t);
  for (let n = 0; n < 60; n++) ref.send(`k${n % 20}`, { key: `k${n % 20}` });
  await heard.reach(60);
  assert.equal(new Set(heard.items.map(String)).size, 20);
  assert.equal(new Set(heard.items.map(([id]) => id)).size, 3);
});

test('checkout is exclusive and first come first served, times out, and returns after a throw', async (t) => {
  const { ref } = await pooled(t, { size: 1 });
  const [release, order] = [gate(), []];
  const first = ref.checkout(() => release.then(() => assert.fail('borrower')));
  const waiting = [1, 2, 3].map((n) => ref.checkout(async (member) => order.push(n) && member.connected));
  await assert.rejects(ref.checkout(assert.fail, { timeout: 10 }), { code: 'TIMEOUT' });
  assertHas(await ref.status(), { checkedOut: 1, waiting: 3 });
  assert.equal(ref.send('not on a borrowed member'), false);
  release.open();
  await assert.rejects(first, /borrower/);
  assert.deepEqual(
    [await Promise.all(waiting), order],
    [
      [true, true, true],
      [1, 2, 3],
    ],
  );
});

test('overflow adds that many members while all are out, and closes them on return', async (t) => {
  const { ref, greeted } = await pooled(t, { size: 1, overflow: 2 });
  const [release, lent] = [gate(), recorder()];
  const borrowers = [1, 2, 3, 4].map(() => ref.checkout((member) => (lent.push(member.path), release)));
  await Promise.all([lent.reach(3), greeted.reach(3)]);
  assertHas(await ref.status(), { checkedOut: 3, waiting: 1, children: 3 });
  release.open();
  await Promise.all(borrowers);
  assertHas(await Promise.all(greeted.items.slice(1, 3).map(({ closed }) => closed)), [{ code: 1000 }, { code: 1000 }]);
  await until(() => ref.children().length === 1);
});

test("subscriptions spread under the cap, and only a lost member's are replayed", async (t) => {
  const { app, ref, heard, by } = await pooled(t, { maxSubscriptions: 10 });
  for (let n = 0; n < 25; n++) ref.subscribe(`k${n}`, { subscribe: `k${n}` });
  await heard.reach(25);
  const before = [...'012'].map(by);
  assert.deepEqual(
    before.map(({ length }) => length),
    [9, 8, 8],
  );
  await app.ref('/app/pool/1').kill();
  await heard.reach(33);
  assert.deepEqual([...'012'].map(by), [before[0], [...before[1], ...before[1]], before[2]]);
  assert.deepEqual(
    ref.children().map(({ restarts }) => restarts),
    [0, 1, 0],
  );
  for (let n = 25; n < 30; n++) ref.subscribe(`k${n}`, { subscribe: `k${n}` });
  assert.throws(() => ref.subscribe('more', { subscribe: 'more' }), { code: 'POOL_FULL' });
});

test('requests, trace, swap and stop reach every member', async (t) => {
  const { app, ref, greeted, heard } = await pooled(t);
  const events = recorder();
  ref.trace(events.push, { types: ['in'] });
  assert.deepEqual(await ref.swap({ version: 2, message: (conn) => conn.send('two') }), { version: 2, processes: 3 });
  for (const peer of greeted.items) peer.send('hi');
  assert.deepEqual(
    (await heard.reach(3)).map(([, text]) => text),
    ['two', 'two', 'two'],
  );
  assert.equal(new Set(events.items.map(({ path }) => path)).size, 3);
  for (const peer of greeted.items) peer.once('message', () => peer.send(peer.id));
  assert.deepEqual((await Promise.all([1, 2, 3].map(() => ref.request('who?')))).sort(), ['0', '1', '2']);
  await app.stop();
  for (const peer of greeted.items) assert.equal((await peer.closed).code, 1001);
});
