// What is JetStream's own in keeping a journal. test/rooms/store-contract.test.js has the rest.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { nats } from 'sockvisor/nats';
import { decodeEntry, newTag } from '../../../dist/src/rooms/journal/entry.js';
import { OPEN_STORE } from '../../../dist/src/rooms/journal/store.js';
import { until } from '../../support/app.js';
import { connected, JETSTREAM, natsCluster, natsServer, needsNats, plainClient } from '../../support/nats.js';
import { tcpRelay } from '../../support/relay.js';

const LIMITS = { keep: 1000, keepFor: 60_000, maxBytes: 2 ** 20, maxRooms: 1000 };
const STREAM = 'SJ1+p+journal+j';
const ROOMS = '$SJ1.p.journal+j.room';
const LOGIN = { user: 'u', pass: 'p' };

async function storeAt(t, { port }, limits, options) {
  const connection = await connected(t, nats({ port, ...options }));
  t.after(() => connection.close());
  return connection[OPEN_STORE]('p.journal.j', { ...LIMITS, ...limits });
}

async function setUp(t, limits) {
  const server = await natsServer(t, JETSTREAM);
  const client = await plainClient(t, server);
  const api = async (verb, body) =>
    (await client.request(`$JS.API.STREAM.${verb}.${STREAM}`, body && JSON.stringify(body))).json();
  return { server, client, api, store: await storeAt(t, server, limits) };
}

const put = (store, key, text) => store.append(key, newTag(), Buffer.from(text));
const spanOf = async (store, key) => (await store.look([key]))[0];
const textsOf = async (store, key, from = 1) => (await store.read(key, from)).map((one) => `${decodeEntry(one).body}`);
const names = (count) => Array.from({ length: count }, (_, n) => `r${n}`);

describe('a journal on JetStream', { ...needsNats, concurrency: 3 }, () => {
  test('of the writes that race on a replicated stream one is stored, and of the claims one is granted', async (t) => {
    const servers = await natsCluster(t, JETSTREAM);
    const stores = await Promise.all(servers.map((server) => storeAt(t, server)));
    for (const store of stores) await until(() => store.look(['a']).catch(() => false));
    const offsets = [];
    for (const text of names(30)) {
      for (const { offset } of await Promise.all(stores.map((store) => put(store, 'a', text)))) offsets.push(offset);
    }
    assert.deepEqual([new Set(offsets).size, (await textsOf(stores[0], 'a')).length], [90, 90]);

    const nodes = await Promise.all(servers.map(({ url }) => connected(t, nats({ url }))));
    const claim = (node, at) => node.claim('sockvisor.global.job', `node${at}`, 60_000);
    for (const node of nodes)
      await until(() =>
        node.release('sockvisor.global.job', 'nobody').then(
          () => true,
          () => false,
        ),
      );
    for (let round = 0; round < 20; round++) {
      const won = await Promise.all(nodes.map(claim));
      assert.equal(won.filter(Boolean).length, 1);
      await nodes[0].release('sockvisor.global.job', `node${won.indexOf(true)}`);
    }
  });

  test('a write that lands after its timeout is stored once, and what is queued fails with it', async (t) => {
    const { server, store: other } = await setUp(t);
    const relay = await tcpRelay(t, server.port);
    const store = await storeAt(t, relay);
    const [link] = relay.links.items;
    await put(store, 'a', 'first');
    link.stall();
    const began = performance.now();
    const results = await Promise.allSettled(names(600).map((text) => put(store, 'a', text)));
    assert.ok(results.every(({ reason }) => reason?.code === 'TIMEOUT'));
    assert.ok(performance.now() - began < 5000);
    link.flow();
    await put(store, 'a', 'last');
    const { head } = await spanOf(other, 'a');
    const texts = [...(await textsOf(other, 'a')), ...(await textsOf(other, 'a', 257))];
    assert.deepEqual(texts, ['first', ...names(head.offset - 2), 'last']);
  });

  test('a write whose answer is late resolves, if it is found', async (t) => {
    const { server } = await setUp(t);
    const relay = await tcpRelay(t, server.port);
    const store = await storeAt(t, relay);
    const [link] = relay.links.items;
    await put(store, 'a', 'first');
    link.stall();
    setTimeout(link.flow, 2000);
    assert.equal((await put(store, 'a', 'late')).offset, 2);
    assert.deepEqual(await textsOf(store, 'a'), ['first', 'late']);
  });

  test('nothing is left of idle rooms, and reads make no consumer', async (t) => {
    const { store, api } = await setUp(t, { keepFor: 1000 });
    await Promise.all([put(store, 'a', 'x'), store.look(['b'])]);
    await store.read('a', 1);
    assert.equal((await api('INFO')).state.consumer_count, 0);
    await until(async () => (await api('INFO')).state.messages === 0);
  });

  test("today's messages are read, and written, byte for byte", async (t) => {
    const { store, client, api } = await setUp(t);
    await store.count(['a']);
    const [origin, one, two, three] = ['o', '1', '2', '3'].map((letter) => letter.repeat(16));
    const entries = [`sj1 1 ${one} ${origin} ${origin}\nhello`, `sj1 2 ${two} ${one} ${origin}\n`];
    await client.request(`${ROOMS}.a`, `sjm1 0 ${origin} ${origin} 0\n`);
    await client.request(`${ROOMS}.a`, `sjm1 2 ${two} ${origin} 267 62 57\n${entries.join('')}`);
    await client.request(`${ROOMS}.a`, `sjm1 2 ${two} ${origin} 661\n`);
    assert.deepEqual(await spanOf(store, 'a'), { head: { offset: 2, tag: two, origin }, oldest: 1 });
    assert.deepEqual((await store.read('a', 1)).map(String), entries);
    await store.append('a', three, Buffer.from('new'));
    const { message } = await api('MSG.GET', { last_by_subj: `${ROOMS}.a` });
    assert.equal(atob(message.data), `sjm1 3 ${three} ${origin} 930 60\nsj1 3 ${three} ${two} ${origin}\nnew`);
  });

  test('a burst shares messages, and keep still counts entries', async (t) => {
    const { store, api } = await setUp(t, { keep: 10 });
    await Promise.all(names(500).map((text) => put(store, 'a', text)));
    assert.ok((await api('INFO')).state.last_seq < 10);
    assert.deepEqual([(await spanOf(store, 'a')).oldest, await store.read('a', 490)], [491, []]);
    assert.deepEqual(await textsOf(store, 'a', 491), names(500).slice(490));
  });

  test('a node that never pauses lets the others append', async (t) => {
    const { store, server } = await setUp(t);
    const others = [await storeAt(t, await tcpRelay(t, server.port)), await storeAt(t, server)];
    let done = false;
    const hog = (async () => {
      while (!done) await put(store, 'a', 'hog');
    })();
    const some = async (other) => {
      for (const text of names(10)) await put(other, 'a', text);
    };
    await Promise.all(others.map(some)).finally(() => (done = true));
    await hog;
  });

  test('looking at unchanged rooms takes two requests, or one more each if another has changed', async (t) => {
    const { store, client } = await setUp(t);
    await Promise.all(names(50).map((key) => put(store, key, 'x')));
    const spans = await store.look(names(50));
    const requests = client.subscribe('$JS.API.STREAM.>', { callback() {} });
    const asked = () => client.flush().then(() => requests.getReceived());
    await asked();
    assert.deepEqual([await store.look(names(50)), await asked()], [spans, 2]);
    await put(store, 'other', 'x');
    const before = await asked();
    assert.deepEqual([await store.look(names(50)), (await asked()) - before], [spans, 52]);
  });

  test('a node sees that another has trimmed a room, which keeps its position', async (t) => {
    const limits = { maxBytes: 200_000 };
    const { store, server } = await setUp(t, limits);
    const other = await storeAt(t, server, limits);
    await put(store, 'quiet', 'early');
    const head = await put(store, 'large', 'x'.repeat(120_000));
    for (let n = 0; n < 10; n++) await put(store, 'a', 'x'.repeat(5000));
    for (const key of ['large', 'a']) assert.equal((await spanOf(store, key)).oldest, 1);
    for (let n = 0; n < 40; n++) await put(other, 'b', 'x'.repeat(5000));
    assert.deepEqual(await spanOf(store, 'large'), { head, oldest: 2 });
    for (let n = 0; n < 200; n++) await put(other, `c${n % 5}`, 'x'.repeat(2000));
    const { oldest } = await spanOf(store, 'a');
    assert.ok(oldest > 1);
    assert.equal((await store.read('a', oldest)).length, 11 - oldest);
    assert.deepEqual(await textsOf(store, 'quiet'), ['early']);
  });

  test('rooms past maxRooms are forgotten', async (t) => {
    const { store, api } = await setUp(t, { maxRooms: 64 });
    for (const key of names(200)) await store.look([key]);
    assert.ok((await api('INFO')).state.num_subjects <= 70);
  });

  for (const verb of ['DELETE', 'PURGE']) {
    test(`rooms begin anew after a ${verb} of the stream`, async (t) => {
      const { store, api } = await setUp(t);
      const origins = new Set([(await put(store, 'a', 'old')).origin, (await spanOf(store, 'a')).head.origin]);
      await api(verb);
      const { offset, origin } = await put(store, 'a', 'new');
      assert.deepEqual([offset, await textsOf(store, 'a')], [1, ['new']]);
      await api(verb);
      const { head } = await spanOf(store, 'a');
      assert.deepEqual([head.offset, origins.add(origin).add(head.origin).size], [0, 3]);
    });
  }

  test('the stream takes the limits of the node that opened it last', async (t) => {
    const { store, server, api } = await setUp(t);
    await put(store, 'a', 'kept');
    const later = await storeAt(t, server, { keep: 7, keepFor: 5000, maxBytes: 2 ** 22 });
    assert.deepEqual(await textsOf(later, 'a'), ['kept']);
    const { config } = await api('INFO');
    assert.deepEqual([config.max_msgs_per_subject, config.max_age, config.max_bytes], [11, 1e10, 2 ** 23]);
  });

  test('an entry over max_payload fails alone', async (t) => {
    const { store } = await setUp(t, { maxBytes: 2 ** 23 });
    const sizes = [1, 2 ** 20, 2 ** 20 - 256];
    const [small, large, largest] = sizes.map((size) => put(store, 'a', 'x'.repeat(size)));
    await assert.rejects(large, { remedy: /max_payload/ });
    assert.deepEqual([(await small).offset, (await largest).offset], [1, 2]);
    assert.equal((await textsOf(store, 'a', 2))[0].length, sizes[2]);
  });

  test('the documented permissions are enough, and each refusal has a remedy', async (t) => {
    const api = ['INFO', 'CREATE', 'UPDATE', 'MSG.GET', 'PURGE'].map((verb) => `$JS.API.STREAM.${verb}.${STREAM}`);
    const allowing = (...publish) => {
      const permissions = JSON.stringify({ publish, subscribe: ['p.>', '_INBOX.>'] });
      return `${JETSTREAM}\nauthorization { users: [{ user: u, password: p, permissions: ${permissions} }] }`;
    };
    const account = (limits) =>
      `${JETSTREAM}\naccounts { A { jetstream { ${limits} }, users: [{ user: u, password: p }] } }`;
    const storeWith = async (config) => storeAt(t, await natsServer(t, config), {}, LOGIN);
    const allowed = await storeWith(allowing('p.>', '$SJ1.p.>', ...api));
    await put(allowed, 'a', 'x');
    await allowed.clear();
    for (const [config, remedy] of [
      ['', /A journal needs JetStream/],
      [allowing('p.>', ...api), /publish to \$SJ1\.p\.>/],
      [allowing('p.>', '$SJ1.p.>'), /publish to \$JS\.API\.STREAM\.INFO\.SJ1\+p/],
      [account('max_file: 1000'), /Lower the journal's maxBytes/],
    ]) {
      const store = await storeWith(config);
      await assert.rejects(put(store, 'a', 'x'), { remedy });
      await assert.rejects(store.look(['a']), { remedy });
    }
  });
});
