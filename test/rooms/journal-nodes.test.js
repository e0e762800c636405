// The journal's promise across nodes, on every store: each message once and in order, or word of a gap.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { journal, start, supervisor, worker } from 'sockvisor';
import { redis } from 'sockvisor/redis';
import { chat } from 'sockvisor/supervisors/chat';
import { assertHas, boot, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { journalled, range, unreliable } from '../support/journal.js';
import { connect } from '../support/peers.js';
import { scratch } from '../support/programs.js';
import { redisServer } from '../support/redis.js';
import { STORES } from '../support/stores.js';

const seeded = (seed) => (below) => (seed = (seed * 48271) % 2147483647) % below;
const SEEDS = range(1, Number(process.env.JOURNAL_SEEDS ?? 1));
let apps = 0;

async function nodesOn(t, makeBroker, options, count = 2) {
  const prefix = `app${++apps}`;
  const node = async () => {
    const broker = makeBroker && unreliable(makeBroker({ prefix }));
    return { broker, ...(await journalled(t, { broker, ...options })) };
  };
  if (!makeBroker) return Array(count).fill(await node());
  return Promise.all(range(1, count).map(node));
}

/** Publishers, drops and cut-offs at random. Each follower resumes on any node, and must end with the journal's list. */
async function chaos(t, makeBroker, seed) {
  const random = seeded(seed * 7919);
  const nodes = await nodesOn(t, makeBroker, { limits: { keep: 10_000 } }, 3);
  const readers = await Promise.all(range(1, 4).map(async (n) => ({ earlier: [], peer: await nodes[n % 3].follow() })));
  const { cursor: beginning } = readers[0].peer;
  async function resume(reader) {
    const { peer } = reader;
    peer.removeAllListeners('message').terminate();
    reader.earlier.push(...peer.entries.items);
    do reader.peer = await nodes[random(3)].follow({ since: peer.cursor });
    while (reader.peer.result.failed);
    assert.equal(reader.peer.result.complete, true);
  }
  const [published, appends] = [[], []];
  for (let step = 0; step < 150; step++) {
    const { app, broker } = nodes[random(3)];
    const action = random(20);
    if (action < 2) await resume(readers[random(4)]);
    else if (action === 2 && broker !== nodes[0].broker) broker.cut();
    else if (action === 3 && broker) broker.deaf = /journal/;
    else if (action < 7 && broker) ((broker.deaf = undefined), broker.mend());
    else if (action < 10)
      appends.push(
        app.append('r', `a${step}`).then(
          () => `a${step}`,
          () => [],
        ),
      );
    else if (action < 12) await nodes[0].app.append('r', `w${step}`);
    else for (const n of range(0, random(5))) (app.publish('r', `p${step}.${n}`), published.push(`p${step}.${n}`));
  }
  const acknowledged = (await Promise.all(appends)).flat();
  for (const { broker, connected } of makeBroker ? nodes : [])
    ((broker.deaf = undefined), broker.mend(), await connected());
  for (const { app } of nodes) await app.append('r', 'flush');
  await nodes[0].app.append('r', 'end');

  const whole = await nodes[1].follow({ since: beginning });
  const list = await whole.upTo('end');
  for (const { earlier, peer } of readers) {
    await peer.upTo('end');
    assert.deepEqual([...earlier, ...peer.entries.items], whole.entries.items, `seed ${seed}`);
  }
  const kept = list.filter((each) => each !== 'GAP' && each !== 'flush');
  assert.equal(new Set(kept).size, kept.length);
  assert.deepEqual(
    acknowledged.filter((each) => !kept.includes(each)),
    [],
  );
  const missing = published.filter((each) => !kept.includes(each)).length;
  const lost = (await Promise.all([...new Set(nodes)].map(({ state }) => state()))).reduce(
    (sum, each) => sum + each.lost,
    0,
  );
  assert.ok(
    missing <= lost && (missing === 0 || list.includes('GAP')),
    `seed ${seed}: ${missing} missing, ${lost} counted`,
  );
}

const PROMISES = {
  async 'a peer that drops before the first message, and returns to another node, misses nothing'(t, makeBroker) {
    const [one, two] = await nodesOn(t, makeBroker);
    const first = await one.follow();
    first.terminate();
    await until(() => one.app.rooms().size === 0);
    for (const n of range(1, 300)) one.app.publish('r', n);
    const resuming = two.follow({ since: first.cursor });
    // During the replay.
    for (const n of range(301, 320)) await one.app.append('r', n);
    const second = await resuming;
    assert.equal(second.result.complete, true);
    assert.deepEqual(await second.upTo(320), range(1, 320));
  },

  async "the end of a peer's old socket does not disturb its new one"(t, makeBroker) {
    const [{ app, follow }] = await nodesOn(t, makeBroker, {}, 1);
    const old = await follow();
    const renewed = await follow({ since: old.cursor });
    await app.append('r', 1);
    old.terminate();
    await until(() => app.members('r').length === 1);
    await app.append('r', 2);
    assert.deepEqual(await renewed.upTo(2), [1, 2]);
  },

  async 'a busy room does not evict a quiet one'(t, makeBroker) {
    const [one, two] = await nodesOn(t, makeBroker, { limits: { maxBytes: 100_000 } });
    const [quiet, busy] = [await one.app.append('r-quiet', 1), await one.app.append('r-busy', 1)];
    await one.app.append('r-quiet', 2);
    for (let n = 0; n < 100; n++) await one.app.append('r-busy', 'x'.repeat(3000));
    assert.deepEqual(await (await two.follow({ room: 'r-quiet', since: quiet })).upTo(2), [2]);
    assert.equal((await two.follow({ room: 'r-busy', since: busy })).result.complete, false);
  },

  async 'a node that missed the last message catches its followers up, though nothing more is published'(
    t,
    makeBroker,
  ) {
    if (!makeBroker) return t.skip('one process misses nothing');
    const [one, two] = await nodesOn(t, makeBroker, { limits: { keep: 5 } });
    const peer = await two.follow();
    two.broker.cut();
    await one.app.append('r', 1);
    await assert.rejects(two.app.append('r', 'refused'), { code: 'BROKER_UNAVAILABLE' });
    two.broker.mend();
    await peer.upTo(1);
    two.broker.deaf = /journal/;
    await one.app.append('r', 2);
    await peer.upTo(2);

    two.broker.cut();
    for (const n of range(3, 10)) await one.app.append('r', n);
    two.broker.mend();
    assert.deepEqual(await peer.upTo(10), [1, 2, 'GAP', ...range(6, 10)]);
  },

  async 'what a node publishes while it is cut off is counted, and a gap for followers everywhere'(t, makeBroker) {
    if (!makeBroker) return t.skip('one process is never cut off');
    const [one, two] = await nodesOn(t, makeBroker);
    const peers = [await one.follow(), await two.follow()];
    two.broker.cut();
    for (const n of [1, 2]) two.app.publish('r', n);
    two.broker.mend();
    for (const peer of peers) assertHas(await peer.entries.next(), { room: 'r', gap: true, cursor: /./ });
    assertHas(await two.state(), { lost: 2 });
    await one.app.append('r', 3);
    for (const peer of peers) assert.deepEqual(await peer.upTo(3), ['GAP', 3]);
  },

  async 'with random publishers, drops and cut-offs, each follower has the list that the journal has'(t, makeBroker) {
    for (const seed of SEEDS) await chaos(t, makeBroker, seed);
  },
};

describe('on each store', { concurrency: 3 }, () => {
  for (const { name, needed, start } of [{ name: 'memory', needed: {} }, ...STORES]) {
    test(name, needed, async (t) => {
      const makeBroker = await start?.(t);
      for (const [title, check] of Object.entries(PROMISES)) await t.test(title, (t) => check(t, makeBroker));
    });
  }
});

for (const { name, adapter, server, needed } of BROKERS) {
  test(`after ${name} has restarted empty, followers get a gap and old cursors are not complete`, needed, async (t) => {
    const broker = await server(t);
    const { app, follow, connected } = await journalled(t, { broker: adapter({ url: broker.url }) });
    const peer = await follow();
    const old = await app.append('r', 'before');
    await peer.upTo('before');
    await broker.stop();
    await assert.rejects(app.append('r', 'refused'), { code: 'BROKER_UNAVAILABLE' });
    assert.deepEqual((await follow()).result, { failed: 'BROKER_UNAVAILABLE' });
    await broker.start();
    await connected();
    for (const n of [1, 2]) await app.append('r', n);
    assert.deepEqual(await peer.upTo(2), ['before', 'GAP', 1, 2]);
    assert.equal((await follow({ since: old })).result.complete, false);
  });
}

const [REDIS] = BROKERS;

test(
  'a store that goes back in time, and gives offsets out again, is a gap and repeats nothing',
  REDIS.needed,
  async (t) => {
    const { url } = await redisServer(t);
    const { createClient } = await import('redis');
    const admin = await createClient({ url })
      .on('error', () => {})
      .connect();
    t.after(() => admin.destroy());
    const broker = unreliable(redis({ url }));
    const [one, two] = [await journalled(t, { broker: redis({ url }) }), await journalled(t, { broker })];
    const peer = await two.follow();
    await one.app.append('r', 1);
    const keys = await admin.keys('*sj1*');
    for (const [at, key] of keys.entries()) await admin.sendCommand(['COPY', key, `saved${at}`]);
    const lostCursor = await one.app.append('r', 'lost');
    await peer.upTo('lost');
    broker.cut();
    for (const [at, key] of keys.entries()) await admin.sendCommand(['COPY', `saved${at}`, key, 'REPLACE']);
    await one.app.append('r', 'in its place');
    broker.mend();
    await peer.entries.reach(3);
    await one.app.append('r', 3);
    assert.deepEqual(await peer.upTo(3), [1, 'lost', 'GAP', 3]);
    assert.equal((await one.follow({ since: lostCursor })).result.complete, false);

    await admin.publish('sockvisor.publish', '{"room":"r","data":"from outside"}');
    assertHas((await peer.entries.reach(5))[4], { gap: true });
  },
);

test('a publish from a node with no journal is a gap, and that node still hears the others', async (t) => {
  const makeBroker = await STORES[0].start(t);
  const { app, follow } = await journalled(t, { broker: makeBroker() });
  const heard = [];
  const bare = await boot(
    t,
    [worker({ id: 'w', handler: { init: (self) => void self.join('r'), info: (_, data) => heard.push(data) } })],
    { broker: makeBroker() },
  );
  const peer = await follow();
  await until(() => (app.publish('r', 'kept'), heard.length > 0));
  await app.append('r', 'mark');
  bare.app.publish('r', 'not kept');
  await peer.entries.find(({ gap }) => gap);
  assert.deepEqual(
    peer.list().filter((each) => each !== 'kept'),
    ['mark', 'GAP'],
  );
});

test('on a broker with no store a journal is refused with the reason, and the chat runs without history', async (t) => {
  const connection = {
    maxMessageSize: 1e6,
    subscribe() {},
    unsubscribe() {},
    publish() {},
    close() {},
    flush: async () => {},
  };
  const broker = { url: 'custom://', connect: async () => connection };
  const tree = supervisor({ id: 'app', children: [journal({ id: 'j', rooms: ['r'] })] });
  await assert.rejects(start(tree, { broker, logger: false }), {
    code: 'START_FAILED',
    message: /\/app\/j: This broker has no store/,
  });

  const { app } = await boot(t, chat({ port: 0 }), { broker });
  const peer = await connect(t, app.ref('chat').address().url);
  await peer.messages.next();
  assertHas(JSON.parse(await peer.ask('{"type":"follow","room":"a"}')), {
    type: 'following',
    complete: false,
    cursor: null,
  });
  assertHas(JSON.parse(await peer.messages.next()), { type: 'joined', room: 'a' });
});

test(
  'when Redis comes back from a snapshot, a follower that was away is told that the tail may be lost',
  REDIS.needed,
  async (t) => {
    const folder = scratch(t);
    const first = await redisServer(t, [`dir ${folder}`]);
    const { createClient } = await import('redis');
    const admin = await createClient({ url: first.url })
      .on('error', () => {})
      .connect();
    const before = await journalled(t, { broker: redis({ url: first.url }) });
    const since = await before.app.append('r', 1);
    await before.app.append('r', 2);
    await admin.sendCommand(['SAVE']);
    admin.destroy();
    await before.app.append('r', 'lost');

    const after = await journalled(t, { broker: redis({ url: (await redisServer(t, [`dir ${folder}`])).url }) });
    const peer = await after.follow({ since });
    await after.app.append('r', 3);
    assert.deepEqual(await peer.upTo(3), [2, 'GAP', 3]);
  },
);

test("while its store is down, the chat hands a follower's words back", async (t) => {
  const broker = unreliable((await STORES[0].start(t))());
  const { app } = await boot(t, chat({ port: 0 }), { broker });
  const peer = await connect(t, app.ref('chat').address().url);
  peer.send('{"type":"follow","room":"a"}');
  await peer.messages.find((message) => message.includes('"joined"'));
  broker.cut();
  peer.send('{"type":"say","room":"a","text":"hi"}');
  assertHas(JSON.parse(await peer.messages.find((message) => message.includes('"hi"'))), {
    type: 'error',
    code: 'not_said',
  });
});
