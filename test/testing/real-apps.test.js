import assert from 'node:assert/strict';
import test from 'node:test';
import { journal, json, server, supervisor, worker } from 'sockvisor';
import { drive, startCluster } from 'sockvisor/testing';
import { until } from '../support/app.js';

test('drive gives a connection its user, without authenticate and inside any middleware', async (t) => {
  const seen = [];
  const handler = {
    authenticate: () => assert.fail('not asked'),
    open: (conn) => conn.send(`${conn.user} ${conn.data.role}`),
  };
  const middleware = [({ callback, user }, next) => (seen.push(`${callback} ${user}`), next())];
  const driver = await drive(handler, { user: 42, data: { role: 'admin' }, middleware });
  t.after(driver.stop);
  assert.deepEqual([driver.messages, seen], [['42 admin'], ['authenticate undefined', 'open 42']]);
  assert.equal(driver.app.sendToUser(42, 'hi'), 1);
  await assert.rejects(drive({}, { as: 'worker', user: 'ann' }), {
    code: 'INVALID_ARGUMENT',
    message: /user is for a server/,
  });
});

test('siblings stand in by name, by path and for a spec, on the same clock', async (t) => {
  const real = worker({ id: 'prices', handler: { call: () => assert.fail('the real one') } });
  const audit = [];
  const siblings = {
    store: { init: () => 0, call: (self) => ++self.state, cast: () => assert.fail('broken') },
    '/app/audit': { cast: (self, line) => self.after(1000, line), info: (_, line) => audit.push(line) },
    prices: worker({ id: 'fake', handler: { call: () => 99 } }),
  };
  const handler = {
    init: async (conn) => (conn.monitor('store'), conn.app.ref('store').call()),
    async message(conn, text) {
      conn.app.ref('/app/audit').cast(text);
      conn.send(`${conn.state} ${await conn.app.ref(real).call()}`);
    },
    info: (conn, { type }) => conn.send(type),
  };
  const driver = await drive(handler, { siblings });
  t.after(driver.stop);
  await driver.send('hello');
  assert.deepEqual([driver.messages, audit], [['1 99'], []]);
  await driver.advance(1000);
  driver.app.ref('store').cast();
  await driver.settle();
  assert.deepEqual(
    [audit, driver.messages[1], driver.crashes.map(({ message }) => message)],
    [['hello'], 'down', ['broken']],
  );
  await assert.rejects(
    drive({}, { siblings: { store: { init: () => assert.fail('no start') } } }),
    /store could not start: no start/,
  );
});

test('a cluster in memory shares rooms, presence, a journal and a global child, through a cut and its healing', async (t) => {
  const handler = {
    codec: json(),
    open: async (conn) => (conn.join('live'), conn.track('live'), conn.send(await conn.follow('kept'))),
  };
  const children = [
    journal({ id: 'journal', rooms: ['kept'] }),
    worker({ id: 'only', name: 'only', global: true, handler: { call: (self) => self.app.ref('$broker').status() } }),
    server({ id: 'ws', port: 0, handler }),
  ];
  const cluster = await startCluster(supervisor({ id: 'app', children }), { lease: 1000 });
  t.after(cluster.stop);
  const [one, two] = cluster.nodes;
  const holderFrom = ({ app }) =>
    app
      .ref('only')
      .call(undefined, { timeout: 100 })
      .then(
        ({ state }) => state.nodeName,
        () => {},
      );
  const peer = await one.connect({ codec: json() });
  await peer.next();
  await cluster.settle();
  two.app.publish('live', 'before');
  assert.deepEqual([await peer.next(), await until(() => holderFrom(two))], ['before', 'node-1']);
  assert.deepEqual(
    (await two.app.presence('live')).map(({ node }) => node),
    ['node-1'],
  );

  await one.cut();
  await assert.rejects(one.app.append('kept', 'refused'), { code: 'BROKER_UNAVAILABLE' });
  two.app.publish('live', 'lost');
  await two.app.append('kept', 'meanwhile');
  await until(async () => (await holderFrom(two)) === 'node-2' && (await two.app.presence('live')).length === 0);

  await one.heal();
  assert.equal((await peer.next()).data, 'meanwhile');
  two.app.publish('live', 'after');
  assert.deepEqual([await peer.next(), await holderFrom(one)], ['after', 'node-2']);
});
