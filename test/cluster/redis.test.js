// One Redis: what it refuses, the adapter's options, and the versions of its client.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import semver from 'semver';
import { redis } from 'sockvisor/redis';
import { assertHas, until } from '../support/app.js';
import { launch, ROOT } from '../support/cli.js';
import { member, oneRuns, roomsFlow } from '../support/fleet.js';
import { needsProgram, scratch, serverIsBefore } from '../support/programs.js';
import { redisServer } from '../support/redis.js';

const needed = needsProgram('redis-server');

test('a turn of the event loop writes all that was published in it', needed, async (t) => {
  const { url } = await redisServer(t);
  const [a, b] = [await member(t, redis({ url })), await member(t, redis({ url }))];
  await roomsFlow([a, b]);
  b.heard.items.length = 0;
  for (let n = 0; n < 1000; n++) a.app.publish('room0', 'x'.repeat(1000));
  // Slow turns, in each of which the client by itself would write 16 KiB.
  let turns = 0;
  for (; b.heard.items.length < 1000; turns++)
    await setImmediate(Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20));
  assert.ok(turns < 30, `${turns} turns`);
});

test('a wrong password is told from an outage, and counted', needed, async (t) => {
  const { url, kill } = await redisServer(t, ['requirepass sesame']);
  for (const password of ['wrong', undefined]) {
    const { app, said, link } = await member(t, redis({ url, password }));
    await said(/refused this node \((WRONGPASS|NOAUTH).*Check the user and password/);
    assertHas(await app.ref('$broker').status(), { lastFailure: { cause: 'refused' } });
    assert.ok((await link()).refused > 0);
    assert.match(await app.metrics(), /broker_refusals_total\{operation="connect"\} [1-9]/);
  }
  await kill();
  assertHas(await (await member(t, redis({ url }))).app.ref('$broker').status(), { lastFailure: { cause: 'network' } });
});

test('the ACL in the manual is enough, and one room that it denies stops no other', needed, async (t) => {
  const { url, cli } = await redisServer(t);
  const rules = /^ACL SETUSER sockvisor (.*)$/m
    .exec(readFileSync(join(ROOT, 'docs/clustering.md'), 'utf8'))[1]
    .split(' ');
  const known = (rule) => !/^\+s(publish|subscribe|unsubscribe)$/.test(rule) || !serverIsBefore('redis-server', '7');
  await cli('acl', 'setuser', 'sockvisor', ...rules.filter(known));
  const broker = () => redis({ url, username: 'sockvisor', password: 'secret', lease: 1000 });
  const nodes = [await member(t, broker()), await member(t, broker())];
  await Promise.all([roomsFlow(nodes), oneRuns(nodes)]);
  assert.equal(await cli('acl', 'log'), '');

  await cli(
    'acl',
    'setuser',
    'sockvisor',
    'resetchannels',
    '&sockvisor.room.room*',
    '&sockvisor.[^r]*',
    '&sockvisor.roster.*',
  );
  const node = await member(t, broker(), { rooms: ['denied', 'room0'] });
  await node.said(/refused a subscription on sockvisor\.room\.denied \(NOPERM.*ACL/);
  node.app.publish('denied', 1);
  await node.said(/refused a publish on sockvisor\.room\.denied/);
  await roomsFlow(nodes);
  nodes[0].app.publish('room0', 'through');
  await node.heard.find(([, data]) => data === 'through');
  assertHas(await node.link(), { health: 'degraded', dropped: 1 });
  await cli('acl', 'setuser', 'sockvisor', 'allchannels');
  await until(async () => (await node.link()).health === 'ok');
  assert.equal(node.logs.items.filter(({ event }) => event === 'redial').length, 0);
});

test('a full Redis costs the lease and says so, while rooms go on', needed, async (t) => {
  const { url, cli } = await redisServer(t, ['maxmemory 1']);
  const nodes = [await member(t, redis({ url, lease: 1000 })), await member(t, redis({ url, lease: 1000 }))];
  await nodes[0].said(/refused a lease.*OOM.*Raise its maxmemory/);
  // The newest servers refuse a new subscription too, and keep those that they have.
  if (nodes[0].logs.items.some(({ msg }) => /refused a subscription.*OOM.*Raise its maxmemory/.test(msg))) {
    await cli('config', 'set', 'maxmemory', '1gb');
    await roomsFlow(nodes);
    await cli('config', 'set', 'maxmemory', '1');
  }
  await roomsFlow(nodes);
  await cli('config', 'set', 'maxmemory', '1gb');
  await cli('config', 'set', 'maxmemory-policy', 'allkeys-lru');
  await oneRuns(nodes);
  await (await member(t, redis({ url }))).said(/allkeys-lru.*noeviction/);
});

test('an option is used or warned of, and never ignored', needed, async (t) => {
  const path = join(scratch(t), 'socket');
  const { url, port } = await redisServer(t, [`unixsocket ${path}`, 'user app on >p%w ~* &* +@all']);
  const user = { url: url.replace('//', '//app@'), password: 'p%w' };
  const usable = [
    { socket: { host: '127.0.0.1', port } },
    { socket: { path } },
    user,
    { url, RESP: 2 },
    { url, RESP: 3 },
  ];
  const nodes = await Promise.all(usable.map((options) => member(t, redis(options))));
  await roomsFlow(nodes);
  assert.deepEqual(
    nodes.flatMap(({ logs }) => logs.items.filter(({ level }) => level >= 40)),
    [],
  );
  for (const [options, warning] of [
    [{ pasword: 'x' }, /option pasword\. Did you mean password\?/],
    [{ socket: { port: 1 } }, /socket\.port has no effect, since url has another/],
    [{ socket: { reconnectStrategy: 5 } }, /reconnectStrategy has no effect/],
    [{ socket: { keepAliv: true } }, /Did you mean socket\.keepAlive\?/],
    [{ database: 1 }, /not rooms.*prefix/],
    [{ database: 99, prefix: 'p' }, /refused this node.*Leave out the database number/],
  ]) {
    await (await member(t, redis({ url, ...options }))).said(warning);
  }
});

test('any redis package installs beside sockvisor; version 5 works, and an older says why not', needed, async (t) => {
  const { peerDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  assert.ok(['3.1.2', '4.7.0', '5.0.0', '6.0.0'].every((version) => semver.satisfies(version, peerDependencies.redis)));
  const { url } = await redisServer(t, ['requirepass sesame']);
  const program = `import { start, supervisor, worker } from 'sockvisor'; import { redis } from 'sockvisor/redis';
    console.log('imported');
    const node = (spec) => start(supervisor({ id: 'app', children: [worker(spec)] }), { broker: redis({ url: '${url}', password: 'sesame', prefix: 'p' + process.pid }), logger: false });
    await node({ id: 'ear', handler: { init: (self) => void self.join('r'), info: (_, data) => console.log('heard', data) } });
    await node({ id: 'job', global: true, handler: { init: (self) => void self.publish('r', { n: 1 }) } });`;
  // Version 5.0.0 exports only the functions that make clients.
  const first = scratch(t);
  writeFileSync(
    join(first, 'index.js'),
    'exports.createClient = exports.createCluster = exports.createSentinel = () => {};',
  );
  const installed = (name) => join(ROOT, 'node_modules', name);
  for (const [client, works] of [
    [installed('redis-5'), true],
    [installed('redis-5.0'), true],
    [first, false],
    [installed('redis-4'), false],
  ]) {
    const cwd = scratch(t);
    for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(cwd, name), { recursive: true });
    mkdirSync(join(cwd, 'node_modules'));
    for (const name of readdirSync(join(ROOT, 'node_modules'))) {
      symlinkSync(name === 'redis' ? client : installed(name), join(cwd, 'node_modules', name));
    }
    const child = launch(t, process.execPath, ['--input-type=module', '-e', program], { cwd });
    await child.said(works ? /heard \{ n: 1 \}/ : /imported/);
    if (!works) await child.complaints.find((line) => /needs version 5 or 6.*5\.0\.1.*npm install redis@6/.test(line));
  }
});
