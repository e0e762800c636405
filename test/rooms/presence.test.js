import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { dynamicSupervisor, server, worker } from 'sockvisor';
import { assertHas, boot, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { range, unreliable } from '../support/journal.js';
import { connect } from '../support/peers.js';
import { STORES } from '../support/stores.js';

const obeying = { call: (self, work) => work(self) };

/** A node whose `watcher` keeps `here`, a list built from batches alone, which must always make sense. */
async function node(t, options, serverOptions) {
  const [batches, here] = [recorder(), new Map()];
  const watching = {
    ...obeying,
    init: (self) => ({ cancel: self.watchPresence('r') }),
    info(_, change) {
      for (const { id } of change.left) assert.ok(here.delete(id), `${id} left and was not there`);
      for (const entry of change.joined) here.set(entry.id, entry);
      batches.push(change);
    },
  };
  const handler = {
    ...obeying,
    authenticate: ({ query }) => ({ user: query.get('user'), id: query.get('id') ?? undefined }),
    open: (conn) => (conn.track('r', { hello: conn.user }), conn.send(conn.path)),
  };
  const children = [
    worker({ id: 'watcher', name: 'watcher', handler: watching }),
    dynamicSupervisor({ id: 'crowd', name: 'crowd' }),
    server({ id: 'ws', name: 'ws', port: 0, handler, ...serverOptions }),
  ];
  const { app, errors } = await boot(t, children, options);
  t.after(() =>
    assert.deepEqual(
      errors().filter(({ path }) => path === '/app/watcher'),
      [],
    ),
  );
  async function enter(query) {
    const peer = await connect(t, `${app.ref('ws').address().url}?${query}`);
    return Object.assign(peer, { ref: app.whereis(await peer.messages.next()) });
  }
  const users = () => [...here.values()].map(({ user }) => user).sort();
  const tracker = (id, meta) =>
    app.ref('crowd').startChild(worker({ id, handler: { init: (self) => void self.track('r', meta) } }));
  return {
    app,
    batches,
    here,
    enter,
    tracker,
    sees: (...expected) => until(() => String(users()) === String(expected)),
  };
}

test('a watcher gets everyone and then the changes: track, new meta, untrack, a crash and a close', async (t) => {
  const { app, batches, here, enter, sees } = await node(t, { nodeName: 'n' });
  assert.deepEqual(await batches.next(), { type: 'presence', room: 'r', joined: [], left: [] });
  const [ann, bob, cy] = [await enter('user=ann&id=a'), await enter('user=bob'), await enter('user=cy')];
  assert.deepEqual((await app.presence('r'))[0], { id: 'a', user: 'ann', node: 'n', meta: { hello: 'ann' } });
  await sees('ann', 'bob', 'cy');
  await ann.ref.call((conn) => conn.track('r', 'away'));
  await until(() => here.get('a').meta === 'away');
  assert.deepEqual(batches.items.at(-1).left, []);
  await ann.ref.call((conn) => conn.untrack('r'));
  await assert.rejects(bob.ref.call(() => assert.fail('crash')));
  await sees('cy');
  cy.close();
  await sees();
  assert.deepEqual([await app.presence('r'), await app.presence('never used')], [[], []]);
});

test('meta is bounded JSON, a connection tracks and watches at most maxRooms, and a watch can be cancelled', async (t) => {
  const { app, batches, enter, sees } = await node(t, {}, { maxRooms: 2 });
  const peer = await enter('user=ann');
  const failure = (meta) =>
    peer.ref.call((conn) =>
      Promise.resolve()
        .then(() => conn.track('r', meta))
        .catch((error) => error),
    );
  assertHas(await failure('x'.repeat(5000)), {
    code: 'INVALID_ARGUMENT',
    message: /has 5002 bytes as JSON, and may have 4096/,
  });
  assertHas(await failure(1n), { code: 'INVALID_ARGUMENT', message: /not JSON/ });
  await sees('ann');
  const heard = batches.items.length;
  await app.ref('watcher').call((self) => self.state.cancel());
  assert.deepEqual(await peer.ref.call((conn) => [conn.track('b'), conn.track('c')]), [true, false]);
  assert.equal((await peer.closed).reason, 'too many rooms');
  const other = await enter('user=bob');
  await other.ref.call((conn) => range(1, 3).forEach((n) => conn.watchPresence(`w${n}`)));
  assert.equal((await other.closed).reason, 'too many rooms');
  await until(async () => (await app.presence('r')).length === 0);
  await app.ref('watcher').call((self) => self.watchPresence('r'));
  assertHas((await batches.reach(heard + 1)).slice(heard), [{ joined: [], left: [] }]);
});

test('a watcher that is not taking messages has one batch waiting, which adds up', async (t) => {
  const { app, batches, enter, sees } = await node(t);
  const seen = recorder();
  await app.ref('crowd').startChild(
    worker({
      id: 'awake',
      handler: { init: (self) => void self.watchPresence('r'), info: (_, change) => seen.push(change) },
    }),
  );
  const told = (list, user) => seen.find((change) => change[list].some((entry) => entry.user === user));
  const ann = await enter('user=ann');
  await sees('ann');
  await app.ref('watcher').suspend();
  const [before, brief] = [batches.items.length, await enter('user=brief')];
  await told('joined', 'brief');
  for (const peer of [ann, brief]) peer.close();
  await enter('user=cy');
  await Promise.all([told('left', 'ann'), told('left', 'brief'), told('joined', 'cy')]);
  assert.equal((await app.ref('watcher').status()).mailbox, 1);
  await app.ref('watcher').resume();
  await sees('cy');
  assertHas(batches.items.slice(before), [{ joined: [{ user: 'cy' }], left: [{ user: 'ann' }] }]);
});

test('a rush of 5,000 is a few batches, and a node that comes later gets them all in its first', async (t) => {
  const makeBroker = await STORES[0].start(t);
  const join = (nodeName) => node(t, { broker: makeBroker(), nodeName });
  const [one, two] = [await join('one'), await join('two')];
  for (const round of range(1, 100)) {
    await Promise.all(range(1, 50).map((n) => one.tracker(`w${round}.${n}`, { n, pad: 'x'.repeat(100) })));
    await new Promise(setImmediate);
  }
  assert.equal((await two.app.presence('r')).length, 5000);
  await until(() => two.here.size === 5000);
  assert.ok(two.batches.items.length < 25, `${two.batches.items.length} batches`);
  const three = await join('three');
  assert.equal((await three.batches.next()).joined.length, 5000);
  await one.app.stop();
  await until(() => two.here.size + three.here.size === 0);
});

describe('across nodes', { concurrency: 3 }, () => {
  for (const { name, needed, start } of STORES.filter(({ name }) => !name.startsWith('Redis '))) {
    test(name, needed, async (t) => {
      const makeBroker = await start(t);
      let apps = 0;
      const pair = async (t, lease) => {
        const options = { prefix: `app${++apps}`, lease };
        const join = async (nodeName) => {
          const broker = unreliable(makeBroker(options));
          return { broker, ...(await node(t, { broker, nodeName })) };
        };
        return [await join('one'), await join('two')];
      };

      await t.test('a peer that comes back under its id to another node never leaves', async (t) => {
        const [one, two] = await pair(t);
        const old = await one.enter('user=ann&id=a');
        await two.sees('ann');
        // So that the old socket is not told to close, as if its node were slow.
        one.broker.deaf = /\.connection\./;
        await two.enter('user=ann&id=a');
        assertHas(await one.app.presence('r'), [{ id: 'a', node: 'two' }]);
        old.terminate();
        await until(() => one.app.ref('ws').connections().length === 0);
        await one.enter('user=zed');
        for (const each of [one, two]) await each.sees('ann', 'zed');
        assert.deepEqual(
          [...one.batches.items, ...two.batches.items].flatMap(({ left }) => left),
          [],
        );
      });

      await t.test(
        'a lost last change is found, and a silent node leaves and is right again when it is back',
        async (t) => {
          const [one, two] = await pair(t, 2000);
          const [ann] = [await one.enter('user=ann'), await one.enter('user=bob')];
          await two.sees('ann', 'bob');
          two.broker.deaf = /presence/;
          ann.close();
          await one.sees('bob');
          two.broker.deaf = undefined;
          await two.sees('bob');

          one.broker.cut();
          await Promise.all([one.enter('user=cy'), two.enter('user=di')]);
          assert.deepEqual(
            (await one.app.presence('r')).map(({ user }) => user),
            ['bob', 'cy'],
          );
          assert.ok((await two.app.presence('r')).some(({ user }) => user === 'di'));
          await two.sees('di');
          one.broker.mend();
          for (const each of [one, two]) await each.sees('bob', 'cy', 'di');
        },
      );
    });
  }

  for (const { name, adapter, server, needed } of BROKERS) {
    test(`presence is right again after ${name} has been down`, needed, async (t) => {
      const broker = await server(t);
      const [one, two] = await Promise.all([1, 2].map(() => node(t, { broker: adapter({ url: broker.url }) })));
      const ann = await one.enter('user=ann');
      await two.sees('ann');
      await broker.stop();
      ann.close();
      await Promise.all([one.enter('user=bob'), two.enter('user=cy')]);
      await broker.start();
      for (const each of [one, two]) await each.sees('bob', 'cy');
    });
  }
});
