// Whoever only looks can neither end the program nor hold it, and sees no secret.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import test from 'node:test';
import { destination, multistream, pino, stdSerializers } from 'pino';
import { actor, formatTrace, supervisor, worker } from 'sockvisor';
import { createMachine } from 'xstate';
import { assertHas, boot, exitOf, run } from '../support/app.js';
import { CLI, launch, ROOT, workspace } from '../support/cli.js';

const boom = () => assert.fail('planned');

test('a subscriber that throws, rejects or has no error callback harms nothing', async (t) => {
  const logic = createMachine({ on: { poke: { actions: () => {} }, boom: { actions: boom } } });
  const { app, logs } = await boot(t, [actor({ id: 'm', logic }), worker({ id: 'w', handler: {} })], {
    contain: false,
  });
  for (const ref of [app.ref('/app/m'), app.ref('/app/w')]) {
    for (const observer of [() => {}, boom, async () => boom(), { complete: boom, error: boom }])
      ref.actor.subscribe(observer);
    ref.actor.system.inspect(boom);
  }
  await app.ref('/app/m').call({ type: 'poke' });
  await assert.rejects(app.ref('/app/m').call({ type: 'boom' }), { code: 'EXITED' });
  await app.ref('/app/w').stop();
  await new Promise((resolve) => setTimeout(resolve));
  assertHas(app.tree().children, Array(2).fill({ phase: 'running', restarts: 1 }));
  await logs.find(({ msg }) => /subscriber.*failed: planned/.test(msg));
});

test('a log destination that throws or fails crashes nobody', async (t) => {
  const failing = () => new Writable({ write: (_, __, done) => done(new Error('disk full')) });
  const hooked = pino({ hooks: { logMethod: boom } }, { write() {} });
  const outlets = [{ write: boom }, failing(), multistream([failing(), failing()])];
  for (const logger of [...outlets.map((outlet) => pino({}, outlet)), hooked]) {
    const handler = { call: (self) => (self.log.child({ a: 1 }).info('hello'), 'alive') };
    const { app } = await boot(t, worker({ id: 'w', handler, logLevel: 'debug' }), { logger, contain: false });
    assert.equal(await app.ref('/w').call(), 'alive');
    await new Promise(setImmediate);
    assert.equal(await app.ref('/w').call(), 'alive');
  }
});

test('a logger whose destination fails is removed as a sink, and a sink needs only write', async (t) => {
  const { ref, logs } = await run(t, { call: () => 'alive' });
  const lines = [];
  ref.trace(pino(destination({ dest: '/dev/full', sync: false })));
  ref.trace({ write: (line) => lines.push(line) });
  await ref.call();
  await logs.find(({ msg }) => /sink failed and was removed.*ENOSPC/.test(msg));
  assert.match(lines[0], /call/);
});

test('a full disk under the log does not hold the exit', async (t) => {
  const program = `import { start, worker } from 'sockvisor'; import { pino } from 'pino';
    const logger = pino(pino.destination({ dest: '/dev/full', sync: false }));
    await (await start(worker({ id: 'w', handler: { init: (self) => self.log.info('hello') } }), { logger })).stop();`;
  assert.equal(await launch(t, process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT }).exited, 0);
});

test("a stalled socket as stdout stops nothing, and the program's own lines tear none of ours", async (t) => {
  const program = `import { start, worker } from 'sockvisor'; import { execSync } from 'node:child_process';
    const app = await start(worker({ id: 'w', handler: { call: (self, n) => self.log.info({ n }, 'x'.repeat(99_999)) } }));
    await app.ref('/w').call(0);
    // It leaves the socket blocking.
    execSync('true', { stdio: 'inherit' });
    for (let n = 1; n < 50; n++) await app.ref('/w').call(n), console.log(JSON.stringify({ own: 'y'.repeat(99_999) }));
    process.on('message', () => process.disconnect()).send('written');`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', program], {
    cwd: ROOT,
    stdio: [0, 'pipe', 2, 'ipc'],
  });
  t.after(() => child.kill('SIGKILL'));
  await once(child, 'message');
  let count = 0;
  for await (const line of createInterface({ input: child.stdout })) {
    assert.ok(JSON.parse(line));
    if (++count === 99) child.send('read');
  }
  assert.equal(count, 99);
});

const NOISY = `worker({ id: 'w', trace: true, handler: { init: (self) => void self.every(1), info: (self) => self.log.info('x'.repeat(50_000)) } })`;
const LIBRARY = `import { start, worker } from 'sockvisor';
  const app = await start(${NOISY});
  process.once('SIGTERM', () => app.stop());
  setTimeout(() => console.error('going'), 300);`;

for (const reader of ['has stalled', 'has gone']) {
  for (const how of ['a program', 'sockvisor run']) {
    test(`${how} serves on and exits when the reader of its logs and traces ${reader}`, async (t) => {
      const { cwd, env } = workspace(t, {
        'app.ts': `import { worker } from 'sockvisor'; setTimeout(() => console.error('going'), 1000); export default ${NOISY}`,
      });
      execFileSync('mkfifo', [join(cwd, 'out')]);
      const reading = openSync(join(cwd, 'out'), constants.O_RDONLY | constants.O_NONBLOCK);
      const args = how === 'a program' ? ['--input-type=module', '-e', LIBRARY] : [CLI, 'run', join(cwd, 'app.ts')];
      const child = spawn(process.execPath, args, {
        cwd: ROOT,
        env,
        stdio: ['ignore', openSync(join(cwd, 'out'), 'w'), 'pipe'],
      });
      t.after(() => child.kill('SIGKILL'));
      const exited = once(child, 'exit');
      if (reader === 'has gone') closeSync(reading);
      await Promise.race([
        exited,
        new Promise((resolve) => child.stderr.on('data', (text) => /going/.test(text) && resolve())),
      ]);
      child.kill('SIGTERM');
      assert.deepEqual(await exited, [0, null]);
    });
  }
}

test('secrets stay out of status, logs and traces, however they are written', async (t) => {
  const secrets = {
    urls: [
      'postgres://app:SECRET@db/app',
      'mongodb+srv://u:SECRET@a,b/?authSource=SECRET',
      'amqp://u:SE/CRET@mq',
      'amqp://u:p@ss/SECRET@mq',
      'nats://a:SECRET@one,nats://a:SECRET@two;nats://a:SECRET@three',
      'jdbc:sqlserver://db;password=SECRET',
    ],
    cut: [
      `${'x'.repeat(90)} redis://user:SECRET${'T'.repeat(40)}@host`,
      `${'x'.repeat(3980)} redis://user:SECRET${'T'.repeat(5000)}@host`,
    ],
    pairs: [['Authorization', 'Bearer SECRET']],
    raw: ['Host', 'h', 'Cookie', 'SECRET'],
    har: [{ name: 'x-auth-token', value: 'SECRET' }],
    map: new Map([['set-cookie', ['SECRET']]]),
    text: [
      'GET / HTTP/1.1\r\nAuthorization: Basic SECRET\r\n',
      '{"authorization":"SECRET"}',
      'sent authorization: Bearer SECRET',
      '[["authorization","Bearer SECRET"]]',
      '{"set-cookie":["SECRET"]}',
      '{"password":"a\\"SECRET"}',
      'grant=x&client_secret=SECRET',
      'host=db password=SECRET',
    ],
    'wss://u:SECRET@feed': { password: 'SECRET' },
  };
  const extra = {
    token: { value: 'SECRET' },
    credentials: ['SECRET'],
    command: { name: 'auth', args: ['SECRET'] },
    config: { auth: { password: 'SECRET' }, url: '/v1?key=SECRET' },
  };
  for (const thrown of [
    { ...secrets, ...extra },
    Object.assign(new Error('no', { cause: secrets }), secrets, extra),
    secrets.urls.join(' '),
  ]) {
    const { ref, logs, app } = await run(
      t,
      { init: () => secrets, cast: (_, message) => message === 'now' && Promise.reject(thrown) },
      { history: 99 },
    );
    const lines = [];
    app.ref('/app').trace((event) => lines.push(formatTrace(event)));
    const pid = app.whereis('w');
    for (const message of [
      ...Object.values(secrets)
        .flat(1)
        .filter((each) => each !== 'SECRET'),
      'now',
    ])
      ref.cast(message);
    await exitOf(ref);
    const shown = JSON.stringify([await pid.status(), logs.items, lines]);
    assert.equal(shown.match(/.{0,80}CRET.{0,10}/)?.[0], undefined);
    assert.match(shown, /postgres:\/\/\*\*\*@db\/app/);
  }
});

test('what only looks like a secret is left alone', async (t) => {
  const state = {
    urls: ['http://[::1]:80/a', 'https://host:8080/a/@user', 'at file:///a/b.js:1:2', 'see ws://host:3000.'],
    token: 'word',
    list: ['a', 'cookie', 'b'],
  };
  assert.deepEqual((await (await run(t, { init: () => state })).ref.status()).state, state);
});

async function linesFor(t, thrown, state) {
  const handler = { init: () => state, cast: () => Promise.reject(thrown) };
  const { app, logs } = await boot(
    t,
    supervisor({ id: 'app', maxRestarts: 0, children: [worker({ id: 'w', handler })] }),
  );
  app.ref('/app/w').cast(state);
  await app.done;
  return logs.items;
}

test("a crash line has all that pino's own would", async (t) => {
  class HttpError extends Error {}
  const inner = Object.assign(new RangeError('inner', { cause: new Error('root') }), { row: 7 });
  for (const error of [
    Object.assign(new HttpError('outer', { cause: inner }), { status: 502, detail: { a: [1] }, other: inner }),
    new AggregateError([inner, 'text'], 'many'),
    new DOMException('late', 'TimeoutError'),
  ]) {
    const { type, message, stack, aggregateErrors, ...fields } = JSON.parse(JSON.stringify(stdSerializers.err(error)));
    const own = Object.fromEntries(Object.keys(error).map((key) => [key, fields[key]]));
    assertHas((await linesFor(t, error))[0].err, { type, message, stack, aggregateErrors, ...own });
  }
});

test('no field of a thrown value upsets its crash line', async (t) => {
  for (const key of ['constructor', 'type', 'name', 'stack', 'toString', 'toJSON', 'errors', 'cause', '__proto__']) {
    for (const value of ['1', 'null', '{"toString":1}', '{"stack":"","message":{"toString":1}}']) {
      const fields = JSON.parse(`{"${key}":${value},"message":"planned"}`);
      const error = Object.defineProperties(new Error(), Object.getOwnPropertyDescriptors(fields));
      for (const thrown of [fields, error]) assert.match((await linesFor(t, thrown))[0].err.message, /^planned/);
    }
  }
});

test('a small field is kept beside large ones, as are an inherited one and a cause that is a method', async (t) => {
  const error = Object.assign(new Error('outer'), { body: Array(50).fill('x'.repeat(3000)), status: 502 });
  Object.setPrototypeOf(error, Object.assign(Object.create(Error.prototype), { kind: 'http' }));
  error.cause = () => new Error('inner');
  assertHas((await linesFor(t, error))[0].err, { status: 502, kind: 'http', message: 'outer: inner' });
});

test('every line is bounded, and a long message leaves room for the frames', async (t) => {
  const long = '\x01é'.repeat(500_000);
  const wide = Array(300).fill(Array(300).fill(long));
  const errors = [
    Object.assign(new Error(long), { wide }),
    new AggregateError(Array(999).fill(new Error(long))),
    long,
    { wide },
  ];
  for (const error of errors) {
    const lines = await linesFor(t, error, wide);
    assert.deepEqual(
      lines.map((line) => Buffer.byteLength(JSON.stringify(line)) < 64 * 1024),
      [true, true],
    );
    if (error === errors[0]) assert.match(lines[0].err.stack, /looking\.test\.js/);
  }
});
