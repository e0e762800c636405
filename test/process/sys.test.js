import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { assertHas, counter, dial, echo, gate, never, run, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';

test('status is plain JSON, with counters and what formatStatus allows', async (t) => {
  const { ref } = await run(t, counter);
  ref.cast();
  await ref.call();
  const status = await ref.status();
  assert.deepEqual(JSON.parse(JSON.stringify(status)), status);
  assert.deepEqual(status.state, { count: 1 });
  assertHas(status, { path: '/app/w', kind: 'worker', phase: 'running', version: 1, restarts: 0, mailbox: 0 });
  assert.deepEqual(status.messages, { in: 2, out: 1 });
});

test('getState and replaceState take their turn between messages', async (t) => {
  const { ref } = await run(t, counter);
  ref.cast();
  const replaced = ref.replaceState((state) => ({ ...state, count: state.count * 10 }));
  ref.cast();
  await replaced;
  assert.deepEqual(await ref.getState(), { count: 11, password: 'hunter2' });
});

test('a replaceState that throws, returns nothing or times out changes nothing', async (t) => {
  const stuck = gate();
  const { ref } = await run(t, { init: () => 'kept', cast: () => stuck });
  await assert.rejects(
    ref.replaceState(() => assert.fail('oops')),
    /oops/,
  );
  await assert.rejects(
    ref.replaceState(() => {}),
    { code: 'INVALID_ARGUMENT' },
  );
  ref.cast();
  await assert.rejects(
    ref.replaceState(() => 'late', { timeout: 5 }),
    { code: 'TIMEOUT' },
  );
  stuck.open();
  assertHas([await ref.getState(), await ref.status()], ['kept', { restarts: 0 }]);
});

test('a suspended process keeps its messages, answers sys requests, and can be stopped', async (t) => {
  const { ref } = await run(t, counter);
  await ref.suspend();
  ref.cast();
  const call = ref.call();
  assertHas(await ref.status(), { suspended: true, mailbox: 2, phase: 'running' });
  assert.equal((await ref.getState()).count, 0);
  await ref.resume();
  assert.equal(await call, 1);
  await ref.suspend();
  await ref.stop();
  assertHas(await ref.status(), { suspended: false, restarts: 1 });
});

test('a suspend that times out leaves the process unsuspended', async (t) => {
  const { ref } = await run(t, { cast: never }, { shutdown: 0 });
  ref.cast();
  await assert.rejects(ref.suspend({ timeout: 5 }), { code: 'TIMEOUT' });
  assert.equal((await ref.status()).suspended, false);
});

test('a suspended supervisor restarts nobody until it is resumed', async (t) => {
  const { app, ref } = await run(t, counter);
  await app.ref('/app').suspend();
  await ref.kill();
  assert.equal(app.whereis('w'), undefined);
  await app.ref('/app').resume();
  await setImmediate();
  assert.equal(await ref.call(), 0);
});

test("a supervisor's state is its policy", async (t) => {
  const { app, ref } = await run(t, counter);
  assertHas(await app.ref('/app').getState(), { strategy: 'one_for_one', maxRestarts: 3, period: 5000 });
  await app.ref('/app').replaceState((policy) => ({ ...policy, maxRestarts: 0 }));
  await ref.kill();
  assert.equal((await app.done).error.code, 'GAVE_UP');
});

test('sys tools on a server reach its connections, and those that arrive while it is suspended', async (t) => {
  const { ref, url } = await serve(t, { init: () => 1, message: (conn) => conn.send(String(conn.state)) });
  const early = await connect(t, url);
  await ref.suspend();
  const late = await connect(t, url);
  const replies = Promise.all([early.ask('?'), late.ask('?')]);
  await ref.replaceState((state) => state + 1);
  assert.deepEqual(Object.values(await ref.getState()), [2, 2]);
  await ref.resume();
  assert.deepEqual(await replies, ['2', '2']);
});

test('sys tools work on a client', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref, events } = await dial(t, url, { ...echo, init: () => 'state' });
  await ref.opened();
  await ref.suspend();
  const peer = await peers.next();
  const reply = peer.ask('held');
  await events.find(({ type }) => type === 'in');
  assertHas(await ref.status(), { phase: 'open', suspended: true, mailbox: 1, state: 'state' });
  await ref.resume();
  assert.equal(await reply, 'held');
});

test("a ref's actor hears phases, and not messages", async (t) => {
  const { ref } = await run(t, counter);
  const phases = [];
  ref.actor.subscribe((snapshot) => phases.push(snapshot.value));
  await ref.call();
  await ref.stop();
  assert.deepEqual(phases, ['stopping', 'stopped']);
});
