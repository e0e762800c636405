// A journal on JetStream with many rooms.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { nats } from 'sockvisor/nats';
import { newTag } from '../../../dist/src/rooms/journal/entry.js';
import { OPEN_STORE } from '../../../dist/src/rooms/journal/store.js';
import { upTo } from '../../support/app.js';
import { connected, JETSTREAM, natsServer, needsNats, plainClient } from '../../support/nats.js';
import { tcpRelay } from '../../support/relay.js';

const LIMITS = { keep: 1000, keepFor: 300_000, maxBytes: 2 ** 26, maxRooms: 100_000 };
const ROOMS = process.env.LONG_TESTS ? 100_000 : 5000;

async function setUp(t, limits, via = (_, server) => server) {
  const server = await natsServer(t, JETSTREAM);
  const [client, way] = [await plainClient(t, server), await via(t, server)];
  const connection = await connected(t, nats({ port: way.port }));
  const store = connection[OPEN_STORE]('p.journal.j', { ...LIMITS, ...limits });
  const put = (key, size = 5) => store.append(key, newTag(), Buffer.alloc(size));
  await put('first');
  return { client, connection, store, put, way };
}

describe('many rooms on JetStream', needsNats, () => {
  test('an append to each waits for its turn, and a lease does not wait behind them', async (t) => {
    const { connection, put } = await setUp(t);
    await connection.claim('p.key', 'a', 60_000);
    let stored = 0;
    const appends = upTo(ROOMS).map((n) => put(`r${n}`).then(({ offset }) => (stored += offset)));
    await setImmediate();
    assert.equal(await connection.claim('p.key', 'a', 60_000), true);
    assert.ok(stored < ROOMS / 2, `${stored} were stored first`);
    await Promise.all(appends);
    assert.equal(stored, ROOMS);
  });

  test('a blocked event loop is not taken for a silent server', async (t) => {
    const { store } = await setUp(t);
    // From here, timers come before the socket's turn.
    await setImmediate();
    const counts = store.count(['first']);
    for (let steps = 0; steps < 100; steps++) await undefined;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1600);
    assert.deepEqual(await counts, [1]);
  });

  test('while the server is silent few requests are sent, and all that wait fail with the first', async (t) => {
    const { client, put, way } = await setUp(t, {}, (t, { port }) => tcpRelay(t, port));
    const requests = client.subscribe('$JS.API.STREAM.MSG.GET.>', { callback() {} });
    await client.flush();
    const [link] = way.links.items;
    link.stall();
    const appends = upTo(5000).map((n) => put(`r${n}`));
    for (const append of appends) append.catch(() => {});
    await assert.rejects(appends.at(-1), { code: 'TIMEOUT' });
    link.flow();
    await Promise.allSettled(appends);
    assert.equal((await put('r4999')).offset, 1);
    await client.flush();
    assert.ok(requests.getReceived() <= 129, `${requests.getReceived()} requests`);
  });

  test('a read near the head takes few requests, and a page of small messages few round trips', async (t) => {
    const { client, store, put } = await setUp(t);
    await Promise.all(upTo(1000).map((n) => put(`r${n}`)));
    for (let n = 0; n < 200; n++) await put('a');
    const asked = [];
    client.subscribe('$JS.API.STREAM.MSG.GET.>', { callback: (_, request) => asked.push(request.json().seq) });
    await client.flush();
    assert.equal((await store.read('a', 198)).length, 3);
    await client.flush();
    assert.ok(asked.splice(0).length <= 4);
    assert.equal((await store.read('a', 1)).length, 200);
    await client.flush();
    // One after another, they would be in order.
    assert.ok(asked.length < 230 && asked[12] > asked[2] + 100, `${asked}`);
  });

  test('a busy room is trimmed with no request for each quiet one', async (t) => {
    const { client, store, put } = await setUp(t, { maxBytes: 2 ** 22 });
    const quiet = upTo(2000).map((n) => `r${n}`);
    await Promise.all(quiet.map((key) => put(key)));
    let reads = 0;
    client.subscribe('$JS.API.STREAM.MSG.GET.>', {
      callback: (_, { data }) => (reads += !Buffer.from(data).includes('busy')),
    });
    await client.flush();
    for (let n = 0; n < 100; n++) await put('busy', 50_000);
    await client.flush();
    assert.ok(reads < 1000, `${reads} reads of quiet rooms`);
    const [busy, ...others] = await store.count(['busy', ...quiet]);
    assert.ok(busy > 30 && busy * 50_000 < 2 ** 22 - 2000 * 200, `${busy} kept`);
    assert.deepEqual(new Set(others), new Set([1]));
  });
});
