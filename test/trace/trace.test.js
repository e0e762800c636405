import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createWriteStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { pino } from 'pino';
import { dynamicSupervisor, formatTrace, server, worker } from 'sockvisor';
import { assertHas, boot, counter, dial, echo, recorder, run, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';
import { scratch } from '../support/programs.js';

test('a trace is filtered by path, user, room, type or predicate', async (t) => {
  const handler = {
    ...echo,
    authenticate: ({ path }) => ({ user: path.slice(1), id: `c${path.slice(1)}` }),
    open: (conn) => conn.join(`r${conn.user}`),
  };
  const { app, url } = await serve(t, handler);
  const filters = [
    { path: '/app/*/c1' },
    { user: 2 },
    { room: 'r3' },
    { where: ({ data }) => data === '4' },
    { path: '/**' },
  ];
  const heard = filters.map((filter) => {
    const data = [];
    app.ref('/app').trace((event) => data.push(event.data), { ...filter, types: ['in'] });
    return data;
  });
  for (const n of '1234') await (await connect(t, url + n)).ask(n);
  assert.deepEqual(heard, [['1'], ['2'], ['3'], ['4'], [...'1234']]);
});

test('a trace goes to a file as lines, and to pino as records', async (t) => {
  const { ref } = await run(t, { call: () => 'pong' });
  const path = join(scratch(t), 'trace.log');
  const [file, records] = [createWriteStream(path), []];
  ref.trace(file);
  ref.trace(pino({}, { write: (line) => records.push(JSON.parse(line)) }));
  await ref.call('ping');
  await once(file.end(), 'close');
  assert.match(readFileSync(path, 'utf8'), /^\S{12} \/app\/w call {2}ping\n\S{12} \/app\/w reply pong\n$/);
  assertHas(records, [{ path: '/app/w', type: 'call', data: 'ping' }, { type: 'reply' }]);
});

test('dials, phases, close steps, crashes, restarts and swaps each have a line', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref, events } = await dial(t, url, { cast: () => assert.fail('planned') });
  (await peers.next()).close(4000, 'bye');
  await Promise.all([peers.next(), events.find(({ type }) => type === 'redial')]);
  ref.cast();
  await peers.next();
  await ref.swap({ version: 2 });
  const lines = events.items.map(formatTrace).join('\n');
  const expected = [
    'closing 4000 remote bye',
    'open → closing',
    'close 4000',
    'dial  ws://',
    'crash planned',
    'restart number 1',
    'to version 2',
  ];
  for (const text of expected) assert.ok(lines.includes(text), `${text} in\n${lines}`);
});

test("XState's inspector sees a connection's statechart and phases, and one that throws is removed", async (t) => {
  const seen = recorder();
  const spec = server({ id: 'ws', port: 0, handler: echo });
  const { app } = await boot(t, spec, { inspect: { next: seen.push } });
  await connect(t, app.ref(spec).address().url);
  const { actorRef } = await seen.find(
    ({ type, snapshot }) => type === '@xstate.snapshot' && snapshot.value === 'open',
  );
  assert.equal(actorRef, app.ref(spec).connections()[0].actor);
  assert.ok(seen.items.some((event) => event.type === '@xstate.actor' && event.actorRef === actorRef));

  const broken = await boot(t, spec, { inspect: () => assert.fail('inspector') });
  assert.equal(await (await connect(t, broken.app.ref(spec).address().url)).ask('hi'), 'hi');
  assert.equal(broken.logs.items.filter(({ msg }) => /inspector threw/.test(msg)).length, 1);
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
