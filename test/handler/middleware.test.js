import assert from 'node:assert/strict';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { actor, dynamicSupervisor, json, pool, refuse, server, start, supervisor, worker } from 'sockvisor';
import { createMachine } from 'xstate';
import { assertHas, boot, dial, echo, exitOf, gate, recorder, run, serve } from '../support/app.js';
import { connect, freePort, refusal, upstream } from '../support/peers.js';

const noting = (seen, label) => (invocation, next) => (seen.push(label(invocation)), next());

test("middleware wraps every callback, a supervisor's around its children's, and outlasts a swap", async (t) => {
  const [outer, order] = [recorder(), []];
  const names = 'init open message error ping pong cast call info close terminate'.split(' ');
  const handler = {
    ...Object.fromEntries(names.map((name) => [name, () => {}])),
    codec: json(),
    authenticate: () => ({ user: 'ann' }),
  };
  const middleware = [noting(order, () => 'a'), noting(order, () => 'b')];
  const ws = server({ id: 'ws', port: 0, handler, middleware });
  const around = [noting(outer, (seen) => seen), noting(order, () => 'outer')];
  const { app } = await boot(t, supervisor({ id: 'app', middleware: around, children: [ws] }));
  const peer = await connect(t, app.ref(ws).address().url);
  assert.deepEqual(order.slice(0, 3), ['outer', 'a', 'b']);
  await app.ref(ws).swap({ ...handler, message: (conn) => conn.join('r', { deliver: 'info' }) });
  const [conn] = app.ref(ws).connections();
  for (const text of ['{"n":1}', 'no JSON']) peer.send(text);
  peer.ping();
  peer.pong();
  await outer.reach(7);
  conn.cast('a cast');
  await conn.call('a call');
  app.publish('r', 'news');
  peer.close(4000);
  await outer.reach(12);
  assert.deepEqual(
    outer.items.map(({ callback }) => callback),
    ['authenticate', ...names],
  );
  const by = Object.fromEntries(outer.items.map((seen) => [seen.callback, seen]));
  assertHas(by, {
    authenticate: { path: '/app/ws', kind: 'server', user: undefined, self: undefined, message: { path: '/' } },
    message: { path: conn.path, kind: 'connection', user: 'ann', message: { n: 1 }, conn: { id: conn.id } },
    error: { message: { code: 'DECODE_FAILED' } },
    call: { message: 'a call' },
    info: { message: 'news', room: 'r' },
    close: { message: { code: 4000 } },
  });
});

test('it reaches workers, actors, clients, the members of a pool and children that start later', async (t) => {
  const seen = recorder();
  const { url } = await upstream(t);
  const middleware = [noting(seen, ({ callback, path, self, conn }) => `${callback} ${path} ${!!self} ${!!conn}`)];
  const { app } = await boot(t, dynamicSupervisor({ id: 'app', middleware }));
  const root = app.ref('/app');
  await root.startChild(worker({ id: 'w', handler: { init() {} } }));
  const machine = await root.startChild(actor({ id: 'a', logic: createMachine({ id: 'm' }) }));
  assert.equal((await machine.call({ type: 'x' })).status, 'active');
  await root.startChild(pool({ id: 'p', size: 1, middleware, client: { url, handler: { open() {} } } }));
  const member = 'open /app/p/0 true true';
  assert.deepEqual(await seen.reach(4), ['init /app/w true false', 'call /app/a false false', member, member]);

  const retries = recorder();
  await dial(
    t,
    `ws://127.0.0.1:${await freePort()}`,
    { retry: () => false },
    { middleware: [noting(retries, ({ callback }) => callback)] },
  );
  assert.equal(await retries.next(), 'retry');
});

test('it refuses a handshake, a message or a call, and names the user where there is no authenticate', async (t) => {
  const denied = Object.assign(new Error('not yours'), { code: 'DENIED' });
  async function guard({ callback, message, reject }, next) {
    await setImmediate();
    if (callback === 'authenticate' && message.query.has('name')) return { user: message.query.get('name') };
    if (callback === 'authenticate' && message.query.has('banned')) return refuse(403);
    if (callback === 'authenticate' && message.query.has('silent')) return undefined;
    return message === 'secret' ? reject(denied) : next();
  }
  const { url, ref, errors } = await serve(t, { ...echo, call: (conn) => conn.user }, { middleware: [guard] });
  assert.deepEqual([(await refusal(`${url}?banned`)).status, (await refusal(`${url}?silent`)).status], [403, 401]);
  const [peer] = [await connect(t, `${url}?name=ann`), await connect(t, url)];
  peer.send('secret');
  assert.equal(await peer.ask('open'), 'open');
  await assert.rejects(ref.connections()[0].call('secret'), denied);
  assert.deepEqual(
    [await Promise.all(ref.connections().map((conn) => conn.call())), errors()],
    [['ann', undefined], []],
  );
});

const STYLES = {
  'returns next': (_, next) => next(),
  'awaits next and returns nothing': async (_, next) => void (await next()),
  'calls next and returns nothing': (_, next) => void next(),
  'does not await next': async (_, next) => void next(),
  'awaits something first': async (_, next) => (await setImmediate(), next()),
};

for (const [style, middleware] of Object.entries(STYLES)) {
  test(`around middleware that ${style}, results stand and callbacks run one at a time`, async (t) => {
    const handler = {
      init: async () => ({ busy: false }),
      async call(self, request) {
        assert.equal(self.state.busy, false);
        self.state.busy = true;
        await setImmediate();
        self.state.busy = false;
        return request === 'defer' ? self.defer()('deferred') : request;
      },
    };
    const { ref } = await run(t, handler, { middleware: [middleware] });
    assert.deepEqual(await Promise.all([1, 2, 'defer'].map((n) => ref.call(n))), [1, 2, 'deferred']);
  });
}

test('it may change a reply or catch an error, and any error that it lets by or throws is a crash', async (t) => {
  async function mend({ message }, next) {
    if (message === 'own') throw new Error('its own');
    try {
      return `${await next()}!`;
    } catch (error) {
      if (message === 'caught') return 'mended';
      throw error;
    }
  }
  const handler = { call: async (_, request) => (request === 'ok' ? 'fine' : assert.fail('the handler')) };
  const { ref } = await run(t, handler, { middleware: [(_, next) => void next(), mend] });
  assert.deepEqual([await ref.call('ok'), await ref.call('caught')], ['fine!', 'mended']);
  for (const [request, message] of [
    ['own', /its own/],
    ['passed', /the handler/],
  ]) {
    await assert.rejects(ref.call(request), { code: 'EXITED', message });
    await setImmediate();
  }
});

test('next does nothing once the process has gone, and throws once its middleware has returned', async (t) => {
  const [waiting, killed, ran] = [gate(), gate(), []];
  let kept;
  const middleware = [
    ({ message }, next) => (message === 'keep' ? void (kept = next) : (waiting.open(), killed.then(next))),
  ];
  const { ref } = await run(t, { cast: (_, message) => ran.push(message) }, { middleware });
  ref.cast('keep');
  ref.cast('wait');
  await waiting;
  assert.throws(kept, { code: 'INVALID_ARGUMENT', message: /called next after it had returned/ });
  await Promise.all([exitOf(ref), ref.kill()]);
  killed.open();
  await setImmediate();
  assert.deepEqual(ran, []);
});

test('middleware that is no list of functions fails the start, and says so', async () => {
  for (const middleware of [() => {}, [{}], [Object.assign(() => {}, { carrier: { save() {} } })]]) {
    await assert.rejects(start(worker({ id: 'w', handler: {}, middleware })), {
      code: 'INVALID_SPEC',
      message: /middleware/,
    });
  }
});

test('middleware that gives up on a callback, or tries it again, never has two running', async (t) => {
  const running = { now: 0, most: 0, runs: 0 };
  async function call() {
    running.runs++;
    running.most = Math.max(running.most, ++running.now);
    await setImmediate();
    running.now--;
  }
  const deadline = (next) => Promise.race([next(), Promise.reject(new Error('too slow'))]);
  const catchAll = async (_, next) => next().catch(() => 'sorry');
  const retry = (_, next) => deadline(next).catch(() => deadline(next));
  const { ref } = await run(t, { call }, { middleware: [catchAll, retry] });
  assert.deepEqual(await Promise.all([1, 2, 3].map(() => ref.call())), Array(3).fill('sorry'));
  assert.deepEqual(running, { now: 0, most: 1, runs: 3 });
});

test('it may add to the result of a handshake that has no authenticate', async (t) => {
  const stamp = async ({ callback }, next) =>
    callback === 'authenticate' ? { ...(await next()), headers: { 'x-node': 'a' } } : next();
  const { url, ref } = await serve(t, {}, { middleware: [stamp] });
  assert.equal((await connect(t, url)).response.headers['x-node'], 'a');
  assert.equal(ref.connections()[0].user, undefined);
});
