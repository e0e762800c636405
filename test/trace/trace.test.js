import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createWriteStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { pino } from 'pino';
import { formatTrace, server } from 'sockvisor';
import { assertHas, boot, dial, echo, recorder, run, serve } from '../support/app.js';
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
