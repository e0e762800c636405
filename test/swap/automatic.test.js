// What rollbackAfter does, where it meets other swaps, slow callbacks and supervisors.
import assert from 'node:assert/strict';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { pool, supervisor, worker } from 'sockvisor';
import { assertHas, boot, exitOf, gate, run, serve, until } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';

const after = (crashes) => ({ rollbackAfter: { crashes, period: 3_600_000 } });

/** It runs what it is cast, and answers a peer with its version. */
const version = (number, more) => ({
  version: number,
  cast: (self, step) => step(self),
  message: (conn) => conn.send(String(number)),
  ...more,
});
const job = (number, more) => ({ version: number, cast: (self, step) => step(self), ...more });
const boom = () => assert.fail('planned');
const crash = (ref) => Promise.all([exitOf(ref), ref.cast(boom)]);

async function crowd(t, count, handler = version(1), options) {
  const served = await serve(t, handler, options);
  const peers = [];
  while (peers.length < count) peers.push(await connect(t, served.url));
  const conns = served.ref.connections();
  const only = (...indexes) => ({ where: ({ path }) => indexes.some((index) => conns[index].path === path) });
  const rolledBack = () => served.logs.find(({ rollback }) => rollback);
  return { ...served, peers, conns, only, rolledBack, versions: async () => (await served.ref.status()).versions };
}

test('a fix that is waiting when the guard trips stays, and rollback then skips the bad version', async (t) => {
  const { ref, conns, versions, logs } = await crowd(t, 2);
  await ref.swap(version(2), after(0));
  const slow = gate();
  conns[0].cast(() => slow);
  const fix = ref.swap(version(3));
  await crash(conns[1]);
  slow.open();
  await fix;
  await setImmediate();
  assert.deepEqual([await versions(), logs.items.filter(({ rollback }) => rollback)], [{ 3: 1 }, []]);
  assertHas(await ref.rollback(), { version: 1 });
});

test('a trial does not disarm the version that the rest run, and its rollback leaves the trial alone', async (t) => {
  const { ref, conns, only, versions, rolledBack } = await crowd(t, 4);
  await ref.swap(version(2), after(0));
  await ref.swap(version(3), only(0, 1));
  await crash(conns[0]);
  assert.deepEqual(await versions(), { 2: 2, 3: 1 });
  await crash(conns[2]);
  assertHas(await rolledBack(), { version: 1, processes: 1 });
  assert.deepEqual(await versions(), { 1: 1, 3: 1 });
});

test('a trial stays armed when it is widened or made whole', async (t) => {
  const { ref, conns, only, versions, rolledBack } = await crowd(t, 3);
  const two = version(2);
  await ref.swap(two, { ...only(0), ...after(1) });
  await ref.swap(two, only(1));
  await crash(conns[0]);
  await ref.swap(two);
  await crash(conns[2]);
  await rolledBack();
  assert.deepEqual(await versions(), { 1: 1 });
});

test('a swap that waits while its own handler is rolled back is refused, and a later one is not', async (t) => {
  const { ref, conns, only } = await crowd(t, 2);
  const [two, slow] = [version(2), gate()];
  await ref.swap(two, { ...only(0), ...after(0) });
  conns[1].cast(() => slow);
  const whole = assert.rejects(ref.swap(two), { code: 'SWAP_FAILED', message: /rolled back/ });
  await crash(conns[0]);
  slow.open();
  await whole;
  assertHas(await ref.swap(two), { version: 2, processes: 1 });
});

test('a stuck callback delays only its own way back, which comes before its next message', async (t) => {
  const { ref, conns, peers, url, rolledBack } = await crowd(t, 3);
  await ref.swap(version(2), after(0));
  const slow = gate();
  conns[0].cast(() => slow);
  await crash(conns[1]);
  const waiting = peers[0].ask('?');
  assert.deepEqual([await peers[2].ask('?'), await (await connect(t, url)).ask('?')], ['1', '1']);
  slow.open();
  assert.equal(await waiting, '1');
  assertHas(await rolledBack(), { processes: 2 });
});

test('a migrate that throws is tried again, and the log says why it waits', async (t) => {
  let attempts = 0;
  const { ref, conns, versions, rolledBack, logs } = await crowd(
    t,
    2,
    version(1, { migrate: () => (++attempts < 3 ? boom() : {}) }),
  );
  await ref.swap(version(2), after(0));
  await crash(conns[0]);
  await rolledBack();
  assert.deepEqual([await versions(), attempts], [{ 1: 1 }, 3]);
  assert.equal(logs.items.filter(({ msg }) => /goes on trying.*did not migrate \(planned/.test(msg)).length, 1);
});

for (const crashes of [0, 3, 100]) {
  test(`with ${crashes} crashes allowed, the rollback comes before the supervisor gives up, and its budget is whole again`, async (t) => {
    const { ref, app } = await run(t, job(1));
    await ref.swap(job(2, { init: boom }), after(crashes));
    await crash(ref);
    await until(async () => (await ref.status()).phase === 'running');
    assertHas(await ref.status(), { version: 1 });
    for (let count = 0; count < 3; count++) await until(() => app.whereis('w')).then(crash);
    await until(() => app.whereis('w')).then(crash);
    assertHas(await app.done, { error: { code: 'GAVE_UP' } });
  });
}

test("the last straw may be a sibling's crash", async (t) => {
  const children = ['a', 'b'].map((id) => worker({ id, name: id, handler: job(1) }));
  const { app } = await boot(t, supervisor({ id: 'app', maxRestarts: 1, children }));
  await app.ref('a').swap(job(2), after(9));
  for (const name of ['a', 'b']) await crash(app.ref(name));
  await until(() => app.whereis('b'));
  await until(async () => (await app.ref('a').status()).version === 1);
});

test('the handler that keeps a supervisor further down from starting is rolled back too', async (t) => {
  const [a, b] = ['a', 'b'].map((id) => worker({ id, name: id, handler: job(1) }));
  const children = [a, supervisor({ id: 'inner', children: [b] })];
  const { app } = await boot(t, supervisor({ id: 'app', strategy: 'rest_for_one', children }));
  await app.ref('b').swap(job(2, { init: boom }), after(9));
  await crash(app.ref('a'));
  await until(async () => (await app.whereis('b')?.status())?.version === 1);
});

test('restarts that the new handler did not cause do not roll it back', async (t) => {
  const { ref, app, logs } = await run(t, job(1));
  await ref.swap(job(2), after(0));
  for (let count = 0; count < 4; count++) await (await until(() => app.whereis('w'))).kill();
  assertHas(
    [await app.done, logs.items.filter(({ msg }) => /Rolling back/.test(msg))],
    [{ error: { code: 'GAVE_UP' } }, []],
  );
});

test('a pool whose members all crash at once is rolled back, and does not give up', async (t) => {
  const { url } = await upstream(t);
  const { app } = await boot(t, pool({ id: 'p', size: 3, maxRestarts: 1, client: { url, handler: version(1) } }));
  await app.ref('/p').swap(version(2), after(9));
  await Promise.all([0, 1, 2].map((id) => crash(app.ref(`/p/${id}`))));
  await until(async () => (await app.ref('/p').status()).versions[1] === 3);
});

test("under onCrash: 'restart', the handler comes back as the older one, on the same socket", async (t) => {
  const { ref, conns, peers } = await crowd(t, 1, version(1), { onCrash: 'restart' });
  await ref.swap(version(2, { init: boom }), after(3));
  conns[0].cast(boom);
  assert.equal(await peers[0].ask('?'), '1');
});

test("a stray of the old code's work is not held against the new", async (t) => {
  const { ref, conns, versions } = await crowd(t, 3);
  const bound = async (conn) => new Promise((resolve) => conn.cast((self) => resolve(self.bind(boom))));
  const old = await bound(conns[0]);
  await ref.swap(version(2), after(0));
  await Promise.all([exitOf(conns[0]), old()]);
  assert.deepEqual(await versions(), { 2: 2 });
  await Promise.all([exitOf(conns[1]), (await bound(conns[1]))()]);
  await until(async () => (await versions())[1] === 1);
});
