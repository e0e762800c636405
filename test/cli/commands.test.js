import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { GREETER, workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';

async function greeter(t) {
  const space = workspace(t, GREETER);
  return { ...space, app: await space.run('app.ts') };
}

async function tracing(space, ...args) {
  const tracer = space.spawn(['trace', ...args]);
  await tracer.complaints.find((line) => line.startsWith('Tracing'));
  return tracer;
}

test('tree summarises a crowd, and lists it on request', async (t) => {
  const { app, cli, json } = await greeter(t);
  await Promise.all(Array.from({ length: 40 }, () => connect(t, app.url)));
  const { out } = await cli('tree');
  assert.match(out, /ws {2}server {2}running {2}name greeter, ws:.*, 40 connections, version 1 on 40[^]*and 30 open/);
  assert.equal(out.split('\n').length, 14);
  assert.equal((await json('tree greeter --all')).children.length, 40);
});

test('colour follows FORCE_COLOR and NO_COLOR', async (t) => {
  const { cli } = await greeter(t);
  assert.ok((await cli('tree', { env: { FORCE_COLOR: '1' } })).out.includes('\x1b['));
  assert.ok(!(await cli('tree', { env: { FORCE_COLOR: '1', NO_COLOR: '1' } })).out.includes('\x1b['));
});

test('top sorts by rate, mailbox or unsent bytes', async (t) => {
  const { app, json, cli } = await greeter(t);
  const [busy, held, deaf] = await Promise.all(['busy', 'held', 'deaf'].map((u) => connect(t, `${app.url}?user=${u}`)));
  const pathOf = async (user) => (await json('tree greeter')).children.find((child) => child.user === user).path;
  await cli(`suspend ${await pathOf('held')}`);
  for (let i = 0; i < 7; i++) held.send('wait');
  deaf.pause();
  await cli('attach', { input: `app.sendToUser('deaf', Buffer.alloc(3e7))` });
  busy.on('message', () => busy.send('again')).send('go');
  const first = async (order) => (await json(`top --sort ${order} --limit 1`))[0];
  assertHas(await Promise.all(['rate', 'mailbox', 'buffered'].map(first)), [
    { user: 'busy' },
    { user: 'held', mailbox: 7 },
    { user: 'deaf' },
  ]);
  assert.match((await cli('top')).out, /IN\/S +OUT\/S +MAILBOX +UNSENT +PHASE +PATH\n.*\(busy\)/);
});

test('an unknown target suggests the nearest, and exit codes are honest', async (t) => {
  const { cli } = await greeter(t);
  assertHas(await cli('status greter'), { code: 1, err: /Did you mean greeter\?/ });
  assertHas(await cli('kill /app/jb --json'), { code: 1, out: /"code":"NOT_FOUND".*\/app\/job/ });
  assertHas(await cli('status job --app ap'), { code: 1, err: /Use --app with app\./ });
  assertHas(await cli('status'), { code: 2, err: /missing required argument/ });
  assertHas(await cli('trace job --types crush'), { code: 2, err: /Did you mean crash\?/ });
  assertHas(await cli('trace job --where (('), { code: 1, err: /not an expression/ });
  assertHas(await cli('swap --help'), { code: 0, out: /--rollback-after/ });
  assertHas(await cli('status job'), { code: 0, out: /^path +\/app\/job\nkind +worker/ });
});

test('kill and restart bring a child back, and restart spends no budget', async (t) => {
  const { cli, json } = await greeter(t);
  await cli('kill job');
  await cli('attach', { input: '.restart job\n'.repeat(5) });
  assertHas(await json('status job'), { phase: 'running', restarts: 6 });
  assertHas(await cli('restart /app'), { code: 1, err: /No supervisor would start/ });
});

test("a trace is filtered, and a peer's control characters reach no terminal", async (t) => {
  const space = await greeter(t);
  const filters = ['--user', 'ann', '--types', 'in', '--where', 'event.data.length > 2', '--count', '1'];
  const tracers = [await tracing(space, '/app/*/*', ...filters), await tracing(space, 'greeter', ...filters, '--json')];
  await (await connect(t, `${space.app.url}?user=bob`)).ask('from bob');
  const ann = await connect(t, `${space.app.url}?user=ann`);
  const nasty = '\x1b[2J\n\u009b\u2028\u202e';
  for (const message of ['hi', nasty]) await ann.ask(message);
  assert.deepEqual(await Promise.all(tracers.map(({ exited }) => exited)), [0, 0]);
  assertHas(tracers[0].lines.items, [
    /^[\d:.]{12} \/app\/ws\/\w+ in {4}text 13 B \\u001b\[2J\\n\\u009b\\u2028\\u202e$/,
  ]);
  assert.match(tracers[1].lines.items[0], /^[ -~]+$/);
  assertHas(JSON.parse(tracers[1].lines.items[0]), { type: 'in', data: nasty });
});

test('a trace is rate-limited, and says how much it skipped', async (t) => {
  const space = await greeter(t);
  const tracer = await tracing(space, 'job', '--rate', '5');
  await space.cli('attach', { input: `for (let i = 0; i < 50; i++) app.ref('/app/job').cast(i)` });
  assert.match(await tracer.said(/skipped/), /skipped 45 events$/);
  assert.equal(tracer.lines.items.length, 6);
  space.app.kill();
  assert.equal(await tracer.exited, 1);
});

test('a terminal that stops reading loses events, and the app holds none of them', async (t) => {
  const space = await greeter(t);
  const tracer = await tracing(space, 'job', '--rate', '1000000', '--types', 'call');
  tracer.kill('SIGSTOP');
  const input = `for (let i = 0; i < 30000; i++) await app.ref('/app/job').call('x'.repeat(100))`;
  assertHas(await space.cli('attach', { input }), { code: 0 });
  tracer.kill('SIGCONT');
  assert.ok(Number(/skipped (\d+)/.exec(await tracer.said(/skipped/))[1]) > 20_000);
});
