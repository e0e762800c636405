import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import { serialize } from 'node:v8';
import { pino } from 'pino';
import { server as endpoint, start, worker } from 'sockvisor';
import { echo } from 'sockvisor/supervisors/echo';
import { runtimeOf } from '../../dist/src/app/app.js';
import { assertHas, boot, gate, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';
import { needsProgram, which } from '../support/programs.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const [REDIS] = BROKERS;
const handler = {
  authenticate: ({ query }) => ({ user: query.get('user') ?? 'nobody', id: query.get('id') ?? undefined }),
  open: (conn) => conn.join('lobby'),
};
const ws = (options) => endpoint({ id: 'ws', name: 'ws', port: 0, handler, ...options });
const job = (init) => worker({ id: 'job', name: 'job', global: true, handler: { init } });
const redisCli = (url, ...words) => promisify(execFile)(which('redis-cli'), ['-u', url, ...words]);
const stateOf = async (app) => (await app.ref('$broker').status()).state;
const globalUp = async (app) => /^sockvisor_global_up\{name="job"\} (\d)$/m.exec(await app.metrics())?.[1];
const pause = () => new Promise((resolve) => setTimeout(resolve, 20));
/** As `until`, for a change that takes seconds. */
const eventually = (test) => until(async () => (await test()) || pause());
/** A start waits only a second for the broker, which a busy machine can exceed. */
const linked = (app) => until(async () => (await app.ref('$broker').status()).connected);

function getter(app, name = 'ws') {
  const { port } = app.ref(name).address();
  return async (path) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`);
    return `${response.status} ${(await response.text()).trim()}`;
  };
}

async function rawConnection(t, broker, message = () => {}) {
  const raw = await broker.connect({ message, lost() {}, signal: new AbortController().signal });
  t.after(() => raw.close());
  return raw;
}

/** Resolves once the broker has all that the node has asked of it. */
const settled = (app) => runtimeOf(app).cluster.bus.session.settled();

test('ready is off until set, and on in a ready-made tree', async (t) => {
  assert.match(await getter((await boot(t, [ws()])).app)('/ready'), /^426/);
  assert.equal(await getter((await boot(t, echo({ port: 0 }))).app, 'echo')('/ready'), '200 ok');
  await assert.rejects(start(ws({ ready: 'ready' })), /ready must be a path/);
});

test('ready says 503 from the start of a stop to the end of the drain, with no connection', async (t) => {
  const held = gate();
  const last = worker({ id: 'last', handler: { terminate: () => held } });
  const { app } = await boot(t, [ws({ ready: '/ready', drain: 600 }), last]);
  const get = getter(app);
  const stopped = app.stop();
  assert.deepEqual([await get('/ready'), await get('/health')], ['503 draining', '200 ok']);
  const began = performance.now();
  held.open();
  await until(async () => (await get('/health')) === '503 draining');
  assert.equal(await get('/ready'), '503 draining');
  await stopped;
  assert.ok(performance.now() - began >= 590);
});

test('without a broker, nodes lists this one and log lines are not named', async (t) => {
  const { app, logs } = await boot(t, [job(), worker({ id: 'w', handler: { init: (self) => self.log.info('hi') } })]);
  assertHas(await runtimeOf(app).nodes(), [{ name: `${hostname()}-${process.pid}`, state: 'up', globals: ['job'] }]);
  assert.deepEqual(await runtimeOf(app).nodes('ann'), []);
  assert.equal((await logs.find(({ msg }) => msg === 'hi')).node, undefined);
  await assert.rejects(start(ws(), { nodeName: '' }), /nodeName must be/);
});

test('the roster is bounded, passes over what it does not know, and forgets the silent', REDIS.needed, async (t) => {
  const broker = REDIS.adapter({ url: (await REDIS.server(t)).url });
  const { app } = await boot(t, [ws()], { broker });
  const raw = await rawConnection(t, broker);
  const say = (message) => raw.publish('sockvisor.roster.all', Buffer.from(JSON.stringify(message)));
  const report = { name: 'n'.repeat(999), release: '9', connections: 1, globals: Array(200).fill('g') };
  for (let n = 0; n < 1100; n++) say({ type: 'beat', id: String(n).padStart(16, '0'), report });
  say({ type: 'from a later release', id: 'f'.repeat(16) });
  say({ type: 'beat', id: 'f'.repeat(16), report: { name: 1 } });
  await until(async () => (await stateOf(app)).garbage > 0);
  const nodes = await runtimeOf(app).nodes();
  assert.deepEqual([nodes.length, nodes[1].name.length, nodes[1].globals.length], [1001, 128, 100]);
  assertHas(await stateOf(app), { garbage: 1, received: 0 });
  const later = performance.now() + 300_000;
  t.mock.method(performance, 'now', () => later);
  assert.equal((await runtimeOf(app).nodes()).length, 1);
});

describe('with a broker', { concurrency: 4 }, () => {
  test("a node's log follows the level of the logger that it was given", REDIS.needed, async (t) => {
    const lines = recorder();
    const logger = pino({ level: 'silent' }, { write: (line) => lines.push(JSON.parse(line)) });
    const broker = REDIS.adapter({ url: (await REDIS.server(t)).url });
    const { app } = await boot(t, [worker({ id: 'w', name: 'w', handler: {} })], { broker, logger, nodeName: 'a' });
    logger.level = 'warn';
    await app.ref('w').kill();
    await until(() => lines.items.length > 0, 2000);
    assertHas(lines.items[0], { node: 'a', event: 'restart' });
  });

  test('redis: refusals show in ready and global_up, and cost the app no message', REDIS.needed, async (t) => {
    const { url } = await REDIS.server(t);
    // What an adapter does when an ACL forbids a command.
    const no = Object.assign(new Error('NOPERM'), { remedy: 'Allow it.' });
    let refusing = false;
    const broker = {
      url,
      async connect(listener) {
        const real = await REDIS.adapter({ url }).connect(listener);
        const publish = (channel, data) =>
          refusing ? listener.refused('publish', no, channel) : real.publish(channel, data);
        return { ...real, publish, claim: () => Promise.reject(no) };
      },
    };
    const { app } = await boot(t, [ws({ ready: '/ready' }), job()], { broker });
    const get = getter(app);
    await linked(app);
    assert.deepEqual([await get('/ready'), await globalUp(app)], ['200 ok', '0']);
    refusing = true;
    await eventually(async () => (await get('/ready')) === '503 the broker refuses messages');
    refusing = false;
    await eventually(async () => (await get('/ready')) === '200 ok');
    app.publish('lobby', 'after');
    await settled(app);
    assertHas(await stateOf(app), { forwarded: 1, dropped: 0 });
  });

  test('redis: a holder of the first release is asked in the words that it knows', REDIS.needed, async (t) => {
    const broker = REDIS.adapter({ url: (await REDIS.server(t)).url });
    let phase = 'running';
    const raw = await rawConnection(t, broker, (_, question) => {
      assert.deepEqual([question.toString('latin1', 0, 3), question[19], question[20]], ['sv1', 5, 0]);
      const note = question.subarray(21, 25 + question.readUInt32BE(21));
      const answer = Buffer.concat([Buffer.from(`sv1${'0'.repeat(16)}\x06\x02`), note, serialize({ phase })]);
      raw.publish(`sockvisor.node.${question.toString('latin1', 3, 19)}`, answer);
    });
    raw.subscribe('sockvisor.global.job');
    await raw.claim('sockvisor.global.job', '0'.repeat(16), 60_000);
    await raw.flush();
    const { app } = await boot(t, [job()], { broker });
    await eventually(async () => (await globalUp(app)) === '1');
    phase = 'starting';
    await eventually(async () => (await globalUp(app)) === '0');
    assertHas(await stateOf(app), { forwarded: 0, received: 0, garbage: 0 });
  });

  for (const { name, adapter, server, needed } of BROKERS) {
    test(`${name}: global_up and ready follow a slow start, an outage and the recovery`, needed, async (t) => {
      const broker = await server(t);
      const options = () => ({ broker: adapter({ url: broker.url, lease: 2000 }) });
      const [entered, slow] = [gate(), gate()];
      // Or a failure would leave the first app starting for ever.
      t.after(slow.open);
      let holder;
      const booting = boot(t, [job((self) => ((holder = self.app), entered.open(), slow))], options());
      await entered;
      const { app } = await boot(t, [ws({ ready: '/ready' }), job()], options());
      const get = getter(app);
      const both = async () => `${await globalUp(holder)}${await globalUp(app)}`;
      await linked(app);
      await runtimeOf(app).nodes();
      assert.deepEqual([await both(), await get('/ready')], ['00', '200 ok']);
      slow.open();
      await booting;
      await eventually(async () => (await both()) === '11');
      for (const each of [holder, app]) assertHas(await stateOf(each), { forwarded: 0, received: 0, garbage: 0 });

      await broker.stop();
      await eventually(async () => (await both()) === '00');
      assert.deepEqual([await get('/ready'), await get('/health')], ['503 not connected to the broker', '200 ok']);
      assertHas(await runtimeOf(app).nodes(), [{ state: 'cut off' }, { state: 'silent' }]);
      assertHas(await stateOf(app), { dropped: 0 });
      await broker.start();
      await eventually(async () => (await both()) === '11' && (await get('/ready')) === '200 ok');
      for (const each of [holder, app]) await each.ref('/app').terminateChild('job');
      await eventually(async () => (await both()) === '00');
    });

    test(`${name}: sockvisor nodes lists the nodes, finds a user, and shows who is silent`, needed, async (t) => {
      const { url } = await server(t);
      const space = workspace(t, {
        'app.js': `
          import { server, supervisor, worker } from 'sockvisor';
          export default supervisor({ id: 'app', children: [
            server({ id: 'ws', port: 0, handler: { authenticate: ({ query }) => ({ user: query.get('user') }) } }),
            worker({ id: 'job', name: 'job', global: true, handler: {} }),
          ] });`,
      });
      const first = await space.run('app.js', '--broker', url, '--node-name', 'one', '--app', 'one');
      const second = space.spawn(['run', 'app.js', '--broker', url], { SOCKVISOR_NODE_NAME: 'two\x1b[2J' });
      const { node, addresses } = JSON.parse(await second.said(/"event":"ready"/));
      assert.deepEqual([first.node, node], ['one', 'two\x1b[2J']);
      const { app: third } = await boot(t, [ws()], { broker: adapter({ url }), nodeName: 'three' });
      assertHas(await stateOf(third), { nodeName: 'three' });
      await connect(t, `${addresses[0]}?user=ann`);
      assertHas(await space.json('nodes --app one'), [
        { name: 'one', self: true, state: 'up', release: version, connections: 0, globals: ['job'] },
        { name: 'three', self: false },
        { name: node, state: 'up', connections: 1, globals: [] },
      ]);
      assertHas(await runtimeOf(third).nodes('ann'), [{ name: node, userConnections: 1 }]);
      await third.stop();
      second.kill('SIGSTOP');
      const { code, out } = await space.cli('nodes --user ann --app one');
      assert.equal(code, 0);
      assert.match(out, /^NODE +STATE .*\ntwo\\u001b\[2J +silent for \d+ s +\S+ +1 +\?$/);
    });

    const needs = name === 'redis' ? { ...needed, ...needsProgram('redis-cli') } : needed;
    test(`${name}: another program publishes JSON to a room or a user, on every node`, needs, async (t) => {
      const { url } = await server(t);
      const heard = recorder();
      const listener = worker({
        id: 'w',
        handler: { init: (self) => self.join('a.* 部屋'), info: (_, data) => heard.push(data) },
      });
      const a = await boot(t, [ws(), listener], { broker: adapter({ url }) });
      const b = await boot(t, [ws()], { broker: adapter({ url }) });
      for (const { app } of [a, b]) await linked(app);
      const ann = await connect(t, `${a.app.ref('ws').address().url}?user=42&id=c1`);
      const bob = await connect(t, b.app.ref('ws').address().url);
      const raw = await rawConnection(t, adapter({ url }));
      const publish = (text) =>
        name === 'redis'
          ? redisCli(url, 'PUBLISH', 'sockvisor.publish', text)
          : raw.publish('sockvisor.publish', Buffer.from(text));
      const bad = {
        SECRET: /not JSON/,
        '[]': /not a JSON object/,
        '{"room":"lobby","user":1,"data":1}': /one of room and user/,
        '{"room":"lobby"}': /one of data and base64/,
        '{"room":"lobby","text":"SECRET"}': /a field that is none of/,
        '{"user":9007199254740993,"data":1}': /its user is neither/,
        '{"room":"lobby","base64":"a b"}': /not a string in base64/,
        '{"user":42,"data":1,"except":"c1"}': /for a room/,
        [`{"room":"${'r'.repeat(1025)}","data":1}`]: /over 1024/,
      };
      for (const text of [...Object.keys(bad), '[]']) await publish(text);
      for (const message of [
        { room: 'lobby', data: 'é' },
        { room: 'lobby', data: { n: 1 } },
        { user: 42, base64: 'AP8=' },
        { room: 'lobby', data: 'not for ann', except: 'c1' },
        { room: 'a.* 部屋', data: [null] },
        { room: 'lobby', data: 'end' },
      ]) {
        await publish(JSON.stringify(message));
      }
      assert.deepEqual(await ann.messages.reach(4), ['é', '{"n":1}', Buffer.from([0, 255]), 'end']);
      assert.deepEqual(await bob.messages.reach(4), ['é', '{"n":1}', 'not for ann', 'end']);
      assert.deepEqual(heard.items, [[null]]);
      assertHas(await stateOf(a.app), { garbage: 10, received: 6, publishChannel: 'sockvisor.publish' });
      const warnings = a.logs.items.filter(({ event }) => event === 'warning').map(({ msg }) => msg);
      assertHas(warnings, Object.values(bad));
      assert.doesNotMatch(warnings.join(), /SECRET/);
    });
  }
});
