// What one run of a handler owns, and what ends with it.
import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { client, dynamicSupervisor, start, supervisor, worker } from 'sockvisor';
import { assertHas, boot, exitOf, gate, never, recorder, run, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';

test('a bound function runs at once, crashes its owner if it throws, and does nothing after the exit', async (t) => {
  const { ref, errors } = await run(t, { call: (self, listener) => self.bind(listener) });
  const add = await ref.call(function (n) {
    return this + n;
  });
  assert.equal(add.call(1, 2), 3);
  const fail = await ref.call(() => assert.fail('planned'));
  const exit = exitOf(ref);
  assert.deepEqual([fail(), (await exit).type], [undefined, 'crash']);
  assert.deepEqual([add.call(1, 2), fail()], [undefined, undefined]);
  assertHas(errors(), [{ path: '/app/w', stray: true, err: { message: 'planned' } }]);
});

test('a stray gives up the callback that waits, but never terminate', async (t) => {
  const [shared, waiting, ended] = [new EventEmitter(), gate(), gate()];
  const { ref, errors } = await run(
    t,
    {
      init: (self) =>
        void shared.on(
          'tick',
          self.bind(() => assert.fail('planned')),
        ),
      call: () => (waiting.open(), never()),
      terminate: async (_, { type }) => (shared.emit('tick'), await setImmediate(), ended.open(type)),
    },
    { restart: 'temporary', shutdown: Infinity },
  );
  const exit = exitOf(ref);
  const called = assert.rejects(ref.call(0, { timeout: Infinity }), { code: 'EXITED' });
  await waiting;
  shared.emit('tick');
  await Promise.all([called, exit]);
  assert.equal(await Promise.race([ended, 'cut short']), 'crash');
  assertHas(errors(), [{ msg: /^crashed/ }, { msg: /ended nothing/ }]);
});

test("onCrash: 'restart' begins with no state, and the old run's listeners are gone", async (t) => {
  const shared = new EventEmitter();
  const handler = {
    open: (conn) => (
      shared.on(
        'tick',
        conn.bind(() => assert.fail('planned')),
      ),
      conn.send('open')
    ),
    message: (conn, text) => conn.send((conn.state = [...(conn.state ?? []), text])),
  };
  const peer = await connect(t, (await serve(t, handler, { onCrash: 'restart', maxRestarts: 1 })).url);
  await peer.messages.next();
  assert.equal(await peer.ask('old'), '["old"]');
  const [stale] = shared.listeners('tick');
  stale();
  assert.equal(await peer.messages.next(), 'open');
  stale();
  assert.equal(await peer.ask('new'), '["new"]');
});

test('what a dead process began does not keep its state in memory', async (t) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const { url } = await upstream(t);
  const { app } = await boot(t, dynamicSupervisor({ id: 'd' }));
  const [shared, idle, states] = [new EventEmitter(), () => {}, []];
  async function init(self) {
    self.state = {};
    states.push(new WeakRef(self.state));
    shared.on(
      'tick',
      self.bind(() => self.state),
    );
    setInterval(idle, 1e6).unref();
    await (await other.app.ref('/app').startChild(client({ id: 'c', url, handler: {} }))).opened();
  }
  const other = await boot(t, []);
  await (await app.ref('/d').startChild(worker({ id: 'w', restart: 'temporary', handler: { init } }))).kill();
  for (let pass = 0; pass < 3; pass++) await setImmediate(collect());
  assert.deepEqual(
    [states[0].deref(), shared.listenerCount('tick'), other.app.ref('/app/c').connected],
    [undefined, 1, true],
  );
});

test('a monitor on what is already dead fires at once, with its reason', async (t) => {
  const downs = recorder();
  const watcher = worker({
    id: 'w',
    name: 'w',
    handler: { call: (self, target) => void self.monitor(target), info: (_, down) => downs.push(down) },
  });
  const { app } = await boot(t, [worker({ id: 'a', name: 'a', handler: {} }), watcher]);
  const pid = app.whereis('a');
  await pid.kill();
  await app.ref('w').call(pid);
  assertHas(await downs.next(), { type: 'down', path: '/app/a', reason: { type: 'killed' } });
  assertHas(await exitOf(app.ref('nobody')), { type: 'crash', error: { code: 'NOT_FOUND' } });
});

test('a child that is down is found by its name, wherever it is', async (t) => {
  const backoff = { minDelay: 1e6 };
  const { app } = await boot(t, dynamicSupervisor({ id: 'd', backoff }));
  const named = (id) => worker({ id, name: id, handler: {} });
  await app.ref('/d').startChild(named('job'));
  await app.ref('/d').startChild(supervisor({ id: 's', children: [named('inner')] }));
  for (const target of ['job', '/d/s']) await app.ref(target).kill();
  for (const name of ['job', 'inner']) assertHas(await app.ref(name).status(), { name, phase: 'stopped' });
  for (const id of ['job', 's']) await app.ref('/d').terminateChild(id);
  for (const name of ['job', 'inner']) await assert.rejects(app.ref(name).status(), { code: 'NOT_FOUND' });
});

test("one app's callback can stop another app, and wait for it", async (t) => {
  for (const contain of [true, false]) {
    let ended = false;
    const other = await start(
      worker({ id: 'b', handler: { terminate: async () => (ended = await setImmediate(true)) } }),
      { logger: false, contain },
    );
    const call = async () => (await setImmediate(), await other.stop(), ended);
    assert.equal(await (await boot(t, worker({ id: 'a', handler: { call } }), { contain })).app.ref('/a').call(), true);
  }
});
