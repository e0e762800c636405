// What one run of a handler owns, and what ends with it.
import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { client, dynamicSupervisor, start, supervisor, worker } from 'sockvisor';
import { assertHas, boot, dial, exitOf, gate, never, recorder, run, serve, until } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';
import { certificate, needsProgram } from '../support/programs.js';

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

test('a stray gives up the callback that waits, but not a terminate that came later', async (t) => {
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
  assertHas(errors(), [{ msg: /^crashed/ }, { msg: /crashed no process/ }]);
});

test("a stray of terminate's own work cuts it short, and the handler starts again", async (t) => {
  const handler = {
    open: (conn) => conn.send('open'),
    message: () => assert.fail('first'),
    terminate: (conn) => new Promise(() => globalThis.setImmediate(conn.bind(() => assert.fail('in terminate')))),
  };
  const { url, errors } = await serve(t, handler, { onCrash: 'restart' });
  const peer = await connect(t, url);
  await peer.messages.next();
  assert.equal(await peer.ask('crash'), 'open');
  assertHas(errors(), [{ err: { message: 'first' } }, { stray: true, err: { message: 'in terminate' } }]);
});

test('a callback that was given up is still heard when it fails', async (t) => {
  const late = gate();
  async function cast(self) {
    globalThis.setImmediate(self.bind(() => assert.fail('stray')));
    await late;
    assert.fail('afterwards');
  }
  const { ref, logs } = await run(t, { cast });
  ref.cast();
  await exitOf(ref);
  late.open();
  assertHas(await logs.find(({ msg }) => /afterwards/.test(msg)), { path: '/app/w', level: 50 });
});

test("a stray does not wait for the peer's rate limit", async (t) => {
  const [first, rateLimit] = [gate(), { messages: 1, period: 3_600_000, action: 'pause' }];
  const message = (conn) => first.open(conn.bind(() => assert.fail('planned')));
  const { url, ref } = await serve(t, { message }, { rateLimit });
  const peer = await connect(t, url);
  for (const text of 'abc') peer.send(text);
  const fail = await first;
  await until(async () => (await ref.connections()[0].status()).bytes.in >= 3);
  fail();
  assert.equal((await peer.closed).code, 1011);
});

test('a TLS callback that fails costs one handshake, on either end', needsProgram('openssl'), async (t) => {
  const { key, cert } = certificate(t);
  const SNICallback = async (name, done) => (name === 'localhost' ? done(null) : assert.fail(`no ${name}`));
  const { url, errors } = await serve(t, {}, { tls: { key, cert, SNICallback } });
  const failure = async (tls) => {
    const failed = gate();
    await dial(t, url, { retry: (_, { error }) => (failed.open(error), false) }, { tls: { ca: cert, ...tls } });
    return failed;
  };
  await failure({ servername: 'unknown.test' });
  assertHas(errors(), [{ stray: true, err: { message: 'no unknown.test' } }]);
  assert.match((await failure({ checkServerIdentity: () => assert.fail('odd subject') })).message, /odd subject/);
  await (await dial(t, url, {}, { tls: { ca: cert, servername: 'localhost' } })).ref.opened();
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

test('a monitor that is set again in its own listener does not keep the restart from happening', async (t) => {
  const backoff = { minDelay: 1 };
  const { app } = await boot(t, supervisor({ id: 's', backoff, children: [worker({ id: 'w', handler: {} })] }));
  const [ref, restarted] = [app.ref('/s/w'), gate()];
  const again = () => (app.tree().children[0].restarts === 1 ? restarted.open('restarted') : ref.monitor(again));
  ref.monitor(again);
  await ref.kill();
  assert.equal(await restarted, 'restarted');
});

test('a child that is down is found by its name, wherever it is', async (t) => {
  const backoff = { minDelay: 1e6 };
  const { app } = await boot(t, dynamicSupervisor({ id: 'd', backoff }));
  const named = (id) => worker({ id, name: id, handler: {} });
  await app.ref('/d').startChild(named('job'));
  await app.ref('/d').startChild(supervisor({ id: 's', children: [named('inner')] }));
  await assert.rejects(app.ref('/d').startChild({ ...named('job'), id: 'twin' }), { code: 'NAME_TAKEN' });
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
