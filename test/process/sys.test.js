import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { dynamicSupervisor, worker } from 'sockvisor';
import { assertHas, boot, dial, echo, gate, never, recorder, run, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';

const counter = {
  version: 1,
  init: () => ({ count: 0, password: 'hunter2' }),
  cast: (self) => self.state.count++,
  call: (self) => self.state.count,
  formatStatus: ({ count }) => ({ count }),
};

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

test('history keeps the last N events', async (t) => {
  const { ref } = await run(t, counter, { history: 3 });
  for (const n of [1, 2, 3, 4, 5]) ref.cast(n);
  assertHas((await ref.status()).history, [{ data: 3 }, { data: 4 }, { type: 'cast', data: 5 }]);
});

test('a trace is switched on and off live, and covers later arrivals below it', async (t) => {
  const { app } = await boot(t, dynamicSupervisor({ id: 'jobs' }));
  const events = recorder();
  const untrace = app.ref('/jobs').trace(events.push);
  const job = await app.ref('/jobs').startChild(worker({ id: 'j', handler: counter }));
  await job.call('traced');
  untrace();
  await job.call('untraced');
  assertHas(
    events.items.filter(({ type }) => type === 'call'),
    [{ path: '/jobs/j', data: 'traced' }],
  );
});

test('a trace sink that throws or rejects is removed, and harms nothing', async (t) => {
  const { ref } = await run(t, counter);
  const calls = [0, 0];
  ref.trace(() => assert.fail(`sink ${++calls[0]}`));
  ref.trace(async () => assert.fail(`sink ${++calls[1]}`));
  ref.cast();
  await setImmediate();
  const [, beforeRejecting] = calls;
  assert.equal(await ref.call(), 1);
  assert.deepEqual(calls, [1, beforeRejecting]);
});

test("a ref's actor hears phases, and not messages", async (t) => {
  const { ref } = await run(t, counter);
  const phases = [];
  ref.actor.subscribe((snapshot) => phases.push(snapshot.value));
  await ref.call();
  await ref.stop();
  assert.deepEqual(phases, ['stopping', 'stopped']);
});

test('a swap amid 100 numbered messages keeps the socket, and handles each once', async (t) => {
  const reply = (version) => async (conn, n) => (await setImmediate(), conn.send(`${n} ${version} ${conn.state.n++}`));
  const { ref, url } = await serve(t, { version: 1, init: () => ({ n: 0 }), message: reply('old') });
  const peer = await connect(t, url);
  for (let n = 0; n < 50; n++) peer.send(String(n));
  await peer.messages.reach(10);
  const migrations = [];
  const migrate = (state, from) => (migrations.push(from), { ...state });
  assert.deepEqual(await ref.swap({ version: 2, migrate, message: reply('new') }), { version: 2, processes: 1 });
  for (let n = 50; n < 100; n++) peer.send(String(n));

  const replies = (await peer.messages.reach(100)).map((line) => line.split(' '));
  replies.forEach(([n, , count], index) => assert.deepEqual([n, count], [String(index), String(index)]));
  assert.match(replies.map(([, version]) => version).join(''), /^(old){10,50}(new)+$/);
  assert.deepEqual(migrations, [1]);

  const broken = { version: 3, migrate: () => assert.fail('bad shape'), message: reply('broken') };
  await assert.rejects(ref.swap(broken), { code: 'SWAP_FAILED', message: /bad shape/ });
  peer.send('100');
  assert.equal((await peer.messages.reach(101))[100], '100 new 100');
});
