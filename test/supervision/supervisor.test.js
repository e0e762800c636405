import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { dynamicSupervisor, start, supervisor, worker } from 'sockvisor';
import { assertHas, boot, exitOf, gate, never, recorder } from '../support/app.js';

const crashing = { cast: () => assert.fail('boom'), call: () => 'ok' };
const idle = (id, options) => worker({ id, name: id, handler: crashing, ...options });
const LONG = { minDelay: 3_600_000 };

const fail = (message) => () => {
  throw new Error(message);
};

test('a failed restartChild leaves the child down, and spends no budget', async (t) => {
  let broken = false;
  const child = idle('w', { handler: { init: () => assert.ok(!broken) } });
  const { app } = await boot(t, supervisor({ id: 'app', maxRestarts: 0, children: [child] }));
  const root = app.ref('/app');
  await root.terminateChild('w');
  broken = true;
  await assert.rejects(root.restartChild('w'), { code: 'START_FAILED' });
  assertHas(root.children(), [{ id: 'w', phase: 'stopped' }]);
  broken = false;
  assert.equal((await (await root.restartChild('w')).status()).phase, 'running');
});

test('a child that awaits its retry counts as running, until terminateChild cancels the retry', async (t) => {
  const significant = { restart: 'transient', significant: true };
  const children = [idle('a', significant), idle('b', significant)];
  const { app } = await boot(t, supervisor({ id: 'app', autoShutdown: 'all_significant', backoff: LONG, children }));
  const root = app.ref('/app');
  await app.ref('a').kill();
  await assert.rejects(root.restartChild('a'), { code: 'ALREADY_RUNNING' });
  await assert.rejects(root.deleteChild('a'), { code: 'ALREADY_RUNNING' });
  await app.ref('b').stop();
  assert.equal((await root.status()).phase, 'running');
  await root.terminateChild('a');
  await root.deleteChild('a');
  await assert.rejects(root.terminateChild('a'), { code: 'NOT_FOUND' });
});

test('the children of a killed supervisor still run terminate, before their successors start', async (t) => {
  const seen = recorder();
  const handler = {
    init: (self) => seen.push(`start ${self.path}`),
    terminate: async (self) => seen.push(`stop ${await setTimeout(1, self.path)}`),
  };
  const children = [idle('a', { handler }), idle('b', { handler })];
  const { app } = await boot(t, [supervisor({ id: 's', children })]);
  await app.ref('/app/s').kill();
  const after = (await seen.reach(6)).slice(2);
  assert.deepEqual(after, ['stop /app/s/b', 'stop /app/s/a', 'start /app/s/a', 'start /app/s/b']);
});

test('restarts older than period no longer count', async (t) => {
  const { app } = await boot(t, supervisor({ id: 'app', maxRestarts: 1, period: 5, children: [idle('w')] }));
  for (let round = 0; round < 4; round++) {
    await app.ref('w').kill();
    await setTimeout(10);
  }
  assertHas(await app.ref('w').status(), { phase: 'running', restarts: 4 });
});

test('a supervisor that gives up escalates, and comes back with its swapped handlers', async (t) => {
  const inner = supervisor({ id: 'inner', maxRestarts: 0, children: [idle('w')] });
  const { app, logs } = await boot(t, [inner]);
  await app.ref('w').swap({ call: () => 'swapped' });
  const exit = exitOf(app.ref(inner));
  await app.ref('w').kill();
  assertHas(await exit, { type: 'shutdown', error: { code: 'GAVE_UP' } });
  assert.equal(await app.ref('w').call(), 'swapped');
  assertHas(
    logs.items.filter(({ event }) => event === 'give_up' || event === 'restart'),
    [
      { event: 'give_up', path: '/app/inner', level: 50 },
      { event: 'restart', path: '/app/inner', level: 40 },
    ],
  );
});

test('deleteChild forgets a swapped handler', async (t) => {
  const child = idle('w');
  const { app } = await boot(t, [child]);
  const root = app.ref('/app');
  await app.ref('w').swap({ call: () => 'swapped' });
  await root.terminateChild('w');
  await root.deleteChild('w');
  assert.equal(await (await root.startChild(child)).call(), 'ok');
});

test('backoff keeps a child down for at least minDelay', async (t) => {
  const starts = recorder();
  const child = idle('w', { handler: { init: () => starts.push(performance.now()) } });
  const { app } = await boot(t, supervisor({ id: 'app', backoff: { minDelay: 40 }, children: [child] }));
  const killedAt = performance.now();
  await app.ref('w').kill();
  assert.ok((await starts.reach(2))[1] - killedAt >= 38);
});

test('a stop cuts a backoff short', async (t) => {
  const { app } = await boot(t, supervisor({ id: 'app', backoff: LONG, children: [idle('w')] }));
  await app.ref('w').kill();
  await app.stop();
  assert.deepEqual(await app.done, { type: 'shutdown' });
});

test('a dynamic supervisor adds children up to maxChildren, and restarts each alone', async (t) => {
  const { app } = await boot(t, dynamicSupervisor({ id: 'jobs', maxChildren: 2 }));
  const jobs = app.ref('/jobs');
  const a = await jobs.startChild(idle('a'));
  await assert.rejects(jobs.startChild(idle('a')), { code: 'ID_TAKEN' });
  await jobs.startChild(idle('b'));
  await assert.rejects(jobs.startChild(idle('c')), { code: 'TOO_MANY_CHILDREN' });
  await a.kill();
  assertHas(jobs.children(), [{ restarts: 1 }, { restarts: 0 }]);
  await jobs.terminateChild('a');
  await jobs.startChild(idle('c'));
  assertHas(jobs.children(), [{ id: 'b' }, { id: 'c' }]);
});

test('a dynamic supervisor stops its children together', async (t) => {
  const stopping = recorder();
  const { app } = await boot(t, dynamicSupervisor({ id: 'jobs' }));
  const handler = { terminate: () => (stopping.push(), stopping.reach(3)) };
  for (const id of 'abc') await app.ref('/jobs').startChild(worker({ id, handler, shutdown: Infinity }));
  await app.stop();
  assert.equal(stopping.items.length, 3);
});

test("startChild's signal aborts a start, or stops and removes the child", async (t) => {
  const { app } = await boot(t, []);
  const root = app.ref('/app');
  const early = new AbortController();
  const hung = worker({ id: 'hung', handler: { init: () => (early.abort(), never()) } });
  await assert.rejects(root.startChild(hung, { signal: early.signal }), { code: 'ABORTED' });

  const late = new AbortController();
  const exit = exitOf(await root.startChild(idle('w'), { signal: late.signal }));
  late.abort();
  assert.equal((await exit).type, 'shutdown');
  await root.getState();
  assert.deepEqual(root.children(), []);
});

test('a callback can start a sibling, from cast and from init', async (t) => {
  const started = gate();
  const { app } = await boot(t, [
    dynamicSupervisor({ id: 'jobs' }),
    idle('boss', {
      handler: {
        init: async (self) => void (await self.app.ref('/app/jobs').startChild(idle('a'))),
        cast: async (self) => started.open(await self.app.ref('/app').startChild(idle('b'))),
      },
    }),
  ]);
  app.ref('boss').cast();
  assert.equal((await started).path, '/app/b');
  assert.equal(await app.ref('a').call(), 'ok');
});

test('an init that awaits its own supervisor fails the start instead of hanging', async (t) => {
  const init = (self) => self.app.ref('/app').startChild(idle('other'));
  await assert.rejects(boot(t, [idle('w', { startTimeout: 20, handler: { init } })]), { code: 'START_FAILED' });
});

test('tree gives plain data, with children that are down', async (t) => {
  const { app } = await boot(t, [supervisor({ id: 's', children: [idle('w')] })]);
  await app.ref('/app/s').terminateChild('w');
  const tree = app.tree();
  assert.deepEqual(JSON.parse(JSON.stringify(tree)), tree);
  assertHas(tree, {
    path: '/app',
    children: [{ kind: 'supervisor', children: [{ path: '/app/s/w', name: 'w', phase: 'stopped' }] }],
  });
});

test('a start that fails stops the started children in reverse, and runs no terminate for the failed one', async () => {
  const seen = [];
  const child = (id, init) => worker({ id, handler: { init, terminate: () => seen.push(id) } });
  const tree = supervisor({ id: 'app', children: [child('a'), child('b'), child('c', fail('no database'))] });
  await assert.rejects(start(tree, { logger: false }), { code: 'START_FAILED', message: /\/app\/c.*no database/ });
  assert.deepEqual(seen, ['b', 'a']);
});

test("a command during a group's backoff concerns that child alone, and the order is kept", async (t) => {
  for (const [commands, expected] of [
    [
      [
        ['terminateChild', 'db'],
        ['restartChild', 'db'],
      ],
      'db api web',
    ],
    [
      [
        ['terminateChild', 'db'],
        ['deleteChild', 'db'],
      ],
      'api web',
    ],
    [[['terminateChild', 'api']], 'db web'],
    [[['restartChild', 'web']], 'web db api web'],
  ]) {
    const starts = recorder();
    const children = ['db', 'api', 'web'].map((id) => idle(id, { handler: { init: () => starts.push(id) } }));
    const { app } = await boot(
      t,
      supervisor({ id: 'app', strategy: 'rest_for_one', backoff: { minDelay: 200, maxDelay: 200 }, children }),
    );
    await app.ref('db').kill();
    for (const [verb, id] of commands) await app.ref('/app')[verb](id);
    await starts.reach(3 + expected.split(' ').length);
    await app.ref('/app').getState();
    assert.equal(starts.items.slice(3).join(' '), expected);
  }
});
