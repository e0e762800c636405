// A global child, and a ref to it, behave alike from every node.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, test } from 'node:test';
import { setTimeout as pause } from 'node:timers/promises';
import { actor, client, dynamicSupervisor, supervisor, worker } from 'sockvisor';
import { startCluster } from 'sockvisor/testing';
import { createMachine } from 'xstate';
import { embedded } from '../../dist/src/nodes/broker/embedded.js';
import { Hub } from '../../dist/src/nodes/broker/hub.js';
import { assertHas, boot, exitOf, gate, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { upstream } from '../support/peers.js';

const LEASE = 1500;
const global = (id, handler, more) => worker({ id, name: id, global: true, handler, ...more });
const tree = (...children) => supervisor({ id: 'app', maxRestarts: 100, children });
const phaseAt = (app, id) => app.tree().children.find((child) => child.id === id)?.phase;

async function clusterOf(t, spec, options) {
  const cluster = await startCluster(spec, { lease: LEASE, ...options });
  t.after(cluster.stop);
  return cluster;
}

function game() {
  const starts = recorder();
  const cast = (self, move) => (move === 'finish' ? self.stop() : assert.fail('cheated'));
  return { starts, handler: { init: ({ app }) => starts.push(app), cast, call: () => 'here' } };
}

describe('global children', { concurrency: 4 }, () => {
  for (const kind of BROKERS) {
    test(
      `${kind.name}: a call made as soon as startChild resolves is answered, and a finished child stays so`,
      kind.needed,
      async (t) => {
        const { url } = await kind.server(t);
        const node = async () =>
          (await boot(t, dynamicSupervisor({ id: 'app' }), { broker: kind.adapter({ url }) })).app;
        const apps = [await node(), await node()];
        const { starts, handler } = game();
        for (let n = 1; n <= 60; n++) {
          const spec = global(`g${n % 20}`, handler, { restart: 'transient' });
          const refs = await Promise.all(
            apps.map(async (app) => {
              const ref = await app.ref('/app').startChild(spec);
              assert.equal(await ref.call(), 'here');
              return ref;
            }),
          );
          const exits = Promise.all(refs.map(exitOf));
          refs[n % 2].cast('finish');
          assert.deepEqual(await exits, [{ type: 'normal' }, { type: 'normal' }]);
          await until(() => apps.every((app) => app.ref('/app').children().length === 0));
          assert.equal(starts.items.length, n);
        }
      },
    );
  }

  test('a declared child that has finished runs on no node, not one that was cut off or joins, until it is restarted', async (t) => {
    const { starts, handler } = game();
    const cluster = await clusterOf(t, tree(global('job', handler, { restart: 'transient' })), { nodes: 3 });
    const [, second, third] = cluster.nodes;
    await third.cut();
    await second.app.ref('job').stop();
    await third.heal();
    const fourth = await cluster.add();
    await until(() => cluster.nodes.every(({ app }) => phaseAt(app, 'job') === 'stopped'));
    assert.equal(starts.items.length, 1);
    await fourth.app.ref('/app').restartChild('job');
    // Every node stands by again.
    const holder = (await starts.reach(2))[1];
    await until(() =>
      cluster.nodes.every(({ app }) => phaseAt(app, 'job') === (app === holder ? 'running' : 'standby')),
    );
    await holder.stop();
    assert.notEqual((await starts.reach(3))[2], holder);
  });

  test('a job that finishes at once runs once for each restartChild, whichever node is asked', async (t) => {
    let runs = 0;
    const job = global('job', { init: (self) => (runs++, self.stop()) }, { restart: 'transient' });
    const cluster = await clusterOf(t, tree(job), { nodes: 3 });
    for (let asked = 0; asked <= 6; asked++) {
      if (asked > 0) await cluster.nodes[asked % 3].app.ref('/app').restartChild('job');
      await until(() => runs > asked);
      await cluster.settle();
      await until(() => cluster.nodes.every(({ app }) => phaseAt(app, 'job') === 'stopped'));
      assert.equal(runs, asked + 1);
    }
  });

  test('a node that hears of a finish and a restart in one read stands by again', async (t) => {
    const { starts, handler } = game();
    const spec = tree(global('job', handler, { restart: 'transient' }));
    const hub = await Hub.open();
    const inner = embedded(hub.path, { lease: 60_000 });
    let held;
    const connect = (listener) =>
      inner.connect({
        ...listener,
        message: (...heard) => (held ? held.push(() => listener.message(...heard)) : listener.message(...heard)),
      });
    const holder = (await boot(t, spec, { broker: inner })).app;
    const other = (await boot(t, spec, { broker: { ...inner, connect } })).app;
    t.after(() => hub.close());
    held = [];
    await holder.ref('job').stop();
    await holder.ref('/app').restartChild('job');
    await starts.reach(2);
    await until(() => held.length >= 3);
    const [batch, exited] = [held, exitOf(other.whereis('job'))];
    held = undefined;
    for (const deliver of batch) deliver();
    await exited;
    await until(() => other.tree().children[0].restarts === 1 && phaseAt(other, 'job') === 'standby');
    assert.equal(await other.ref('job').call(), 'here');
  });

  test('a node that joins as the holder stops handles nothing that the holder has', async (t) => {
    const handled = [];
    const [claiming, stopped] = [gate(), gate()];
    const spec = tree(global('game', { cast: (_, n) => handled.push(n), call() {} }));
    const hub = await Hub.open();
    const inner = embedded(hub.path, { lease: LEASE });
    async function connect(listener) {
      const connection = await inner.connect(listener);
      const claim = connection.claim.bind(connection);
      return Object.assign(connection, { claim: (...args) => (claiming.open(), stopped.then(() => claim(...args))) });
    }
    const holder = (await boot(t, spec, { broker: inner })).app;
    const sender = (await boot(t, spec, { broker: embedded(hub.path, { lease: 600_000 }) })).app;
    const joining = boot(t, spec, { broker: { ...inner, connect } });
    await claiming;
    sender.ref('game').cast(1);
    await sender.ref('game').call();
    await holder.stop();
    stopped.open();
    const heir = (await joining).app;
    t.after(() => hub.close());
    await until(() => phaseAt(heir, 'game') === 'running');
    await heir.ref('game').call();
    assert.deepEqual(handled, [1]);
  });

  test('a restart in place is no exit to the monitors on other nodes', async (t) => {
    const { url } = await upstream(t);
    const handler = { cast: () => assert.fail('told to'), call: () => 'here' };
    const feed = client({ id: 'feed', name: 'feed', global: true, url, onCrash: 'restart', maxRestarts: 100, handler });
    const { nodes } = await clusterOf(t, tree(feed));
    const ref = nodes[1].app.ref('feed');
    const [exit, began] = [exitOf(ref), performance.now()];
    // For as long as it takes to ask the holder a few times.
    await until(async () => (await pause(50), ref.cast(), await ref.call(), performance.now() - began > LEASE / 3));
    await ref.kill();
    assert.deepEqual(await exit, { type: 'killed' });
  });

  test('a dynamic child that finished while a node was cut off does not start there', async (t) => {
    const { starts, handler } = game();
    const { nodes } = await clusterOf(t, dynamicSupervisor({ id: 'app' }));
    for (const { app } of nodes) await app.ref('/app').startChild(global('game', handler, { restart: 'temporary' }));
    await nodes[1].cut();
    await nodes[0].app.ref('game').stop();
    await nodes[1].heal();
    await until(() => nodes[1].app.ref('/app').children().length === 0);
    assert.equal(starts.items.length, 1);
  });

  test('monitors on every node hear of a crash, a kill, and a holder that is lost', async (t) => {
    const downs = recorder();
    const watcher = worker({
      id: 'w',
      name: 'w',
      handler: { call: (self) => void self.monitor('game'), info: (_, down) => downs.push(down) },
    });
    const { nodes } = await clusterOf(t, tree(global('game', game().handler), watcher));
    const [holder, other] = nodes.map(({ app }) => app.ref('game'));
    await nodes[1].app.ref('w').call();
    let exits = Promise.all([holder, other].map(exitOf));
    other.cast('cheat');
    const crash = { type: 'crash', error: { message: 'cheated', code: 'ERR_ASSERTION' } };
    assertHas([...(await exits), (await downs.next()).reason], [crash, crash, crash]);

    await until(() => other.call().catch(() => {}));
    exits = Promise.all([holder, other].map(exitOf));
    await other.kill();
    assert.deepEqual(await exits, [{ type: 'killed' }, { type: 'killed' }]);

    await until(() => other.call().catch(() => {}));
    const lost = exitOf(other);
    await nodes[0].cut();
    assert.match((await lost).error?.message ?? 'taken over', /No node answers for game|taken over/);
  });

  test('suspend and resume reach the holder', async (t) => {
    const { nodes } = await clusterOf(t, tree(global('game', game().handler)));
    const [holder, other] = nodes.map(({ app }) => app.ref('game'));
    await other.suspend();
    assert.equal((await holder.status()).suspended, true);
    await other.resume();
    assert.equal(await other.call(), 'here');
  });

  test("another node's error is the cause, with its code and fields, unless it cannot travel", async (t) => {
    const errors = {
      own: Object.assign(new RangeError('too high'), { code: 'E_BID', limit: 5 }),
      plain: { status: 403 },
      huge: Object.assign(new Error('huge'), { dump: 'x'.repeat(100_000) }),
    };
    const call = (self, name) => (name === 'throw' ? Promise.reject(errors.own) : self.defer().reject(errors[name]));
    const { nodes } = await clusterOf(t, tree(global('bank', { call })));
    const failure = (name) =>
      nodes[1].app
        .ref('bank')
        .call(name)
        .catch((error) => error);
    const cause = { name: 'RangeError', message: 'too high', code: 'E_BID', limit: 5 };
    assertHas(await failure('own'), { code: 'REJECTED', message: 'too high', cause });
    assertHas(await failure('plain'), { code: 'REJECTED', cause: { status: 403 } });
    assertHas(await failure('huge'), { code: 'REJECTED', cause: { message: 'huge', dump: undefined } });
    assertHas(await failure('throw'), { code: 'EXITED', cause });
  });

  test("an actor's snapshot has its methods on every node", async (t) => {
    const open = { initial: 'wide', tags: ['in'], meta: 'ajar', on: { shut: 'shut' }, states: { wide: {} } };
    const logic = createMachine({ id: 'door', initial: 'shut', states: { shut: { on: { open: 'open' } }, open } });
    const { nodes } = await clusterOf(t, tree(actor({ id: 'door', name: 'door', global: true, logic })));
    for (const { app } of nodes) {
      const snapshot = await app.ref('door').call({ type: 'open' });
      const asked = [snapshot.matches('open'), snapshot.matches({ open: 'wide' }), snapshot.matches('shut')];
      asked.push(snapshot.hasTag('in'), snapshot.can({ type: 'shut' }), snapshot.can({ type: 'open' }));
      assert.deepEqual([asked, snapshot.getMeta()], [[true, true, false, true, true, false], { 'door.open': 'ajar' }]);
    }
  });

  test("a carrier takes the sender's context to the holder, and without one there is none", async (t) => {
    const tenant = new AsyncLocalStorage();
    const carrier = {
      save: () => ({ tenant: tenant.getStore() }),
      restore: (saved, deliver) => tenant.run(saved.tenant, deliver),
    };
    const casts = recorder();
    const handler = { call: () => tenant.getStore(), cast: () => casts.push(tenant.getStore()) };
    const middleware = [Object.assign((_, next) => next(), { carrier })];
    const { nodes } = await clusterOf(t, tree(global('with', handler, { middleware }), global('without', handler)));
    const { app } = nodes[1];
    const calls = [
      ['ann', 'with'],
      ['bob', 'with'],
      ['cy', 'without'],
    ];
    const seen = await Promise.all(calls.map(([who, name]) => tenant.run(who, () => app.ref(name).call())));
    tenant.run('dee', () => app.ref('with').cast());
    assert.deepEqual([...seen, await casts.next()], ['ann', 'bob', undefined, 'dee']);
    await assert.rejects(
      tenant.run('x'.repeat(9000), () => app.ref('with').call()),
      { code: 'MESSAGE_TOO_BIG' },
    );
    carrier.restore = () => assert.fail('broken');
    await assert.rejects(
      tenant.run('ann', () => app.ref('with').call()),
      { code: 'REJECTED', message: 'broken' },
    );
  });
});
