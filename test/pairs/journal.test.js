// A journal together with swaps, transports, a stop and a broker's outage.
import assert from 'node:assert/strict';
import test from 'node:test';
import { json } from 'sockvisor';
import { dial, gate, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { following, journalled, range, unreliable } from '../support/journal.js';
import { certificate } from '../support/programs.js';

const stamping = { decode: JSON.parse, encode: (value) => JSON.stringify({ ...value, stamped: true }) };
const stamped = { ...following, version: 2, codec: stamping };
const PADDING = 'x'.repeat(2000);
const fill = (app, from, to) => Promise.all(range(from, to).map((n) => app.append('r', { n, padding: PADDING })));
const numbers = (entries) => entries.map(({ data }) => data?.n);

/** Calls `action` once, as the server sends its first entry, so the rest of that replay is still to come. */
function amidReplay(app, action) {
  const done = gate();
  const untrace = app.ref('ws').trace(({ type, data }) => {
    if (type !== 'out' || !String(data).includes(PADDING)) return;
    untrace();
    done.open(Promise.resolve().then(action));
  });
  return done;
}

test('a swap changes the codec in the middle of a replay, a rollback changes it back, and each entry comes once', async (t) => {
  const { app, follow } = await journalled(t);
  await fill(app, 1, 300);
  const swapped = amidReplay(app, () => app.ref('ws').swap(stamped));
  const peer = await follow({ last: 300 });
  await swapped;
  await peer.entries.reach(300);
  await app.ref('ws').rollback();
  await fill(app, 301, 302);
  const entries = await peer.entries.reach(302);
  assert.deepEqual(numbers(entries), range(1, 302));
  assert.match(entries.map((entry) => (entry.stamped ? 'n' : 'o')).join(''), /^o+n+oo$/);
});

test('in a trial, each follower gets the same entries in its own codec', async (t) => {
  const { app, follow } = await journalled(t);
  const peers = [await follow(), await follow()];
  await app.ref('ws').swap(stamped, { share: 0.5 });
  await fill(app, 1, 3);
  for (const { entries } of peers) assert.deepEqual(numbers(await entries.reach(3)), [1, 2, 3]);
  const counts = peers.map(({ entries }) => entries.items.filter((entry) => entry.stamped).length);
  assert.deepEqual(counts.sort(), [0, 3]);
});

for (const http2 of [false, true]) {
  test(`a replay and live entries keep their order under compression and writeDelay, over ${http2 ? 'HTTP/2' : 'TLS'}`, async (t) => {
    const { key, cert } = certificate(t);
    const serverOptions = { tls: { key, cert }, http2, compression: true, writeDelay: 2 };
    const { app, url } = await journalled(t, { serverOptions });
    await fill(app, 1, 100);
    // The short ones are not compressed, and could overtake.
    const live = amidReplay(app, () =>
      range(101, 140).forEach((n) => app.publish('r', { n, padding: n % 2 ? PADDING : '' })),
    );
    const entries = recorder();
    const handler = { codec: json(), message: (_, entry) => 'complete' in entry || entries.push(entry) };
    const options = { tls: { ca: cert }, compression: true, ...(http2 && { http2: 'require' }) };
    await dial(t, `${url}?room=r&last=100`, handler, options);
    await live;
    assert.deepEqual(numbers(await entries.reach(140)), range(1, 140));
  });
}

test("a follower whose server stops in the middle of a replay gets the rest from the server's next run", async (t) => {
  const { app, follow } = await journalled(t, { serverOptions: { writeDelay: 2 } });
  await fill(app, 1, 300);
  const stopped = amidReplay(app, () => app.ref('/app').terminateChild('ws'));
  const before = await follow({ last: 300 });
  await stopped;
  assert.equal((await before.closed).code, 1001);
  assert.ok(before.entries.items.length < 300);
  await app.ref('/app').restartChild('ws');
  const after = await follow({ since: before.cursor });
  assert.equal(after.result.complete, true);
  await after.entries.find(({ data }) => data.n === 300);
  assert.deepEqual(numbers([...before.entries.items, ...after.entries.items]), range(1, 300));
});

for (const { name, adapter, server, needed } of BROKERS) {
  test(`${name}: a node that is cut off can swap, catches up in the new codec, and can stop`, needed, async (t) => {
    const { url } = await server(t);
    const broker = unreliable(adapter({ url }));
    const [cutOff, other] = [await journalled(t, { broker }), await journalled(t, { broker: adapter({ url }) })];
    const peer = await cutOff.follow();
    const cut = () => (broker.cut(), until(async () => (await cutOff.state()).store !== 'ok'));
    await cut();
    await other.app.append('r', 1);
    await cutOff.app.ref('ws').swap(stamped);
    broker.mend();
    assert.deepEqual(await peer.upTo(1), [1]);
    assert.equal(peer.entries.items[0].stamped, true);

    await cut();
    await assert.rejects(cutOff.app.append('r', 2), { code: 'BROKER_UNAVAILABLE' });
    await cutOff.app.stop();
    assert.equal((await peer.closed).code, 1001);
  });
}
