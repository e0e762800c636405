import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { start, supervisor, worker } from 'sockvisor';
import { assertHas, boot, exitOf, gate, never, recorder, run } from '../support/app.js';

const fail = (message) => () => {
  throw new Error(message);
};

test('stop handles what waits, then runs terminate, and a permanent child comes back', async (t) => {
  const seen = [];
  const { ref } = await run(t, {
    init: () => void seen.push('init'),
    cast: async (_, message) => seen.push(message),
    terminate: (_, reason) => seen.push(reason.type),
  });
  ref.cast(1);
  ref.cast(2);
  await ref.stop();
  assert.deepEqual(seen, ['init', 1, 2, 'normal', 'init']);
});

test('terminate runs after a crash, and not after a kill', async (t) => {
  const reasons = [];
  const { ref } = await run(t, { cast: fail('boom'), terminate: (_, reason) => reasons.push(reason) });
  await ref.kill();
  assert.deepEqual(reasons, []);
  const exit = exitOf(ref);
  ref.cast();
  await exit;
  assertHas(reasons, [{ type: 'crash', error: { message: 'boom' } }]);
});

test('a process that overstays its shutdown deadline is killed', async (t) => {
  for (const handler of [{ terminate: never }, { cast: never }]) {
    const { ref, logs } = await run(t, handler, { shutdown: 10 });
    const exit = exitOf(ref);
    ref.cast();
    await ref.stop();
    assert.equal((await exit).type, 'killed');
    await logs.find(({ msg }) => msg.includes('raise shutdown'));
  }
});

test('a terminate that throws is reported, and the stop goes on', async (t) => {
  const stopped = [];
  const { app, errors } = await boot(t, [
    worker({ id: 'a', handler: { terminate: () => stopped.push('a') } }),
    worker({ id: 'b', handler: { terminate: fail('bad terminate') } }),
  ]);
  await app.stop();
  assert.deepEqual(stopped, ['a']);
  assertHas(errors(), [{ path: '/app/b', err: { message: 'bad terminate' } }]);
});

for (const [how, end] of Object.entries({
  stop: (ref) => ref.stop(),
  kill: (ref) => ref.kill(),
  throw: (ref) => ref.cast('throw'),
})) {
  test(`on ${how}, a process loses its name, rooms and timers, and its self goes inert`, async (t) => {
    let self;
    const { app, ref } = await run(
      t,
      { init: (me) => void ((self = me).join('room'), me.every(1000)), cast: fail('boom') },
      { restart: 'transient' },
    );
    const { signal } = self;
    const old = self;
    const pinned = app.whereis('w');
    const exit = exitOf(ref);
    end(ref);
    await exit;
    await app.ref('/app').terminateChild('w');

    assert.equal(signal.aborted, true);
    assert.equal(old.join('late'), false);
    old.after(0, 'late');
    old.every(1, 'late');
    assert.equal(old.publish('room', 'late'), 0);
    assert.equal(app.whereis('w'), undefined);
    assert.equal(app.rooms().size, 0);
    assertHas(await pinned.status(), { phase: 'stopped', timers: 0, rooms: [] });
  });
}

test('a callback that outlives its process cannot touch its successor', async (t) => {
  const stuck = gate();
  const { ref, errors } = await run(t, {
    init: () => ({ touched: false }),
    async cast(self) {
      await stuck;
      self.state.touched = true;
      self.stop();
      throw new Error('late');
    },
  });
  ref.cast();
  await ref.status();
  await ref.kill();
  stuck.open();
  await setImmediate();
  assertHas(await ref.status(), { restarts: 1, phase: 'running', state: { touched: false } });
  assert.deepEqual(errors(), []);
});

test('an init that hangs fails the start at startTimeout', async () => {
  const spec = worker({ id: 'w', startTimeout: 10, handler: { init: never } });
  await assert.rejects(start(spec, { logger: false }), { code: 'START_FAILED', message: /startTimeout/ });
});

test('an init that always throws on restart: bounded, name freed, watchers told, queued calls rejected', async (t) => {
  let starts = 0;
  const calls = recorder();
  const { app, ref } = await run(t, {
    async init(self) {
      if (++starts === 1) return;
      await setImmediate();
      self.app.ref('w').call().catch(calls.push);
      throw new Error('broken');
    },
    call: () => 'ok',
  });
  const rootExit = exitOf(app.ref('/app'));
  await ref.kill();
  assertHas(await rootExit, { type: 'shutdown', error: { code: 'GAVE_UP' } });
  assert.equal(starts, 4);
  assert.equal(app.whereis('w'), undefined);
  assertHas(await calls.reach(3), Array(3).fill({ code: 'EXITED' }));
});

test('a name is taken before init, and follows a restart', async (t) => {
  const { app, ref } = await run(t, { init: (self) => self.app.whereis('w').path, call: () => 'ok' });
  assert.equal(await ref.getState(), '/app/w');
  const pinned = app.whereis('w');
  await ref.kill();
  assert.equal(await ref.call(), 'ok');
  assert.notEqual(app.whereis('w'), pinned);
  await assert.rejects(pinned.call(), { code: 'EXITED' });
  assert.equal(pinned.cast(), false);
  await assert.rejects(app.ref('nobody').call(), { code: 'NOT_FOUND' });
});

test('a named child with a named grandchild restarts 100 times without a collision', async (t) => {
  const leaf = worker({ id: 'leaf', name: 'leaf', handler: { terminate: () => setImmediate(), call: () => 'ok' } });
  const branch = supervisor({ id: 'branch', name: 'branch', children: [leaf] });
  const { app, errors } = await boot(t, supervisor({ id: 'app', maxRestarts: 100, children: [branch] }));
  for (let round = 0; round < 100; round++) await app.ref('branch')[round % 2 ? 'kill' : 'stop']();
  assert.equal((await app.ref('branch').status()).restarts, 100);

  const twin = worker({ id: 'twin', name: 'leaf', handler: {} });
  assert.deepEqual(errors(), []);
  await assert.rejects(app.ref('/app').startChild(twin), { code: 'NAME_TAKEN', message: /\/app\/branch\/leaf/ });
  assert.equal(await app.ref('leaf').call(), 'ok');
});
