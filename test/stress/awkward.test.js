import assert from 'node:assert/strict';
import test from 'node:test';
import { client, formatTrace, refuse, server, start, supervisor, worker } from 'sockvisor';
import { assertHas, boot, dial, echo, exitOf, never, recorder, run, serve } from '../support/app.js';
import { connect, refusal } from '../support/peers.js';

const revoked = Proxy.revocable({}, {});
revoked.revoke();
const touchy = Object.defineProperties(new Error(), {
  stack: { get: () => assert.fail('stack') },
  message: { get: () => assert.fail('message') },
});
const THROWN = [
  undefined,
  null,
  0,
  '',
  Symbol('s'),
  1n,
  Object.create(null),
  revoked.proxy,
  touchy,
  Object.freeze(new Error('x')),
];

test('whatever is thrown, in whichever callback, is one crash of one process', async (t) => {
  for (const [index, thrown] of THROWN.entries()) {
    const fail = () => {
      throw thrown;
    };
    const { app, ref, errors } = await run(t, { cast: fail, call: async () => fail() });
    const lines = [];
    app.ref('/app').trace((event) => lines.push(formatTrace(event)));
    ref.cast();
    assert.equal((await exitOf(ref)).type, 'crash');
    await app.ref('/app').getState();
    await assert.rejects(ref.call(), { code: 'EXITED' });
    assert.deepEqual([errors().length, lines.filter((line) => / crash /.test(line)).length], [2, 2], `value ${index}`);
    await assert.rejects(
      start(supervisor({ id: 's', children: [worker({ id: 'w', handler: { init: fail } })] }), { logger: false }),
      { code: 'START_FAILED' },
    );

    const served = await serve(t, {
      authenticate: ({ path }) => (path === '/' ? { user: 1 } : fail()),
      message: fail,
      terminate: fail,
    });
    assert.equal((await refusal(`${served.url}x`)).status, 500);
    const peer = await connect(t, served.url);
    peer.send('hi');
    assert.equal((await peer.closed).code, 1011);
    await (await dial(t, fail)).events.find(({ type, attempt }) => type === 'redial' && attempt > 1);
  }
});

test('any state gives a status of bounded plain JSON, and a crash report', async (t) => {
  const circular = { name: 'loop' };
  circular.self = circular;
  let wide = [];
  for (let depth = 0; depth < 60; depth++) wide = [wide, wide, wide];
  const states = [
    circular,
    { wide },
    { big: 2n ** 70n },
    'x'.repeat(5e7),
    new Array(1e7).fill(1),
    { proxy: revoked.proxy },
  ];
  states.push({ toJSON: () => assert.fail('toJSON') }, JSON.parse('{"__proto__": {"a": 1}}'));
  const endless = { toJSON: () => ({ toJSON: endless.toJSON }) };
  for (const state of [...states, endless]) {
    const { ref, errors } = await run(t, { init: () => state, cast: () => assert.fail('planned') });
    const status = await ref.status();
    assert.deepEqual(JSON.parse(JSON.stringify(status)), status);
    assert.ok(JSON.stringify(status).length < 200_000);
    ref.cast(state);
    await exitOf(ref);
    assert.equal(errors().length, 1);
  }
});

test('a formatStatus that throws shows nothing of the state', async (t) => {
  const { ref } = await run(t, { init: () => 'secret', formatStatus: () => assert.fail('oops') });
  assert.equal((await ref.status()).state, '[formatStatus threw: oops]');
});

test("a connection's init or terminate that hangs ends at its deadline", async (t) => {
  const stuck = await serve(t, { init: never }, { startTimeout: 20 });
  assert.equal((await (await connect(t, stuck.url)).closed).code, 1011);
  const { url, ref } = await serve(t, { terminate: never }, { shutdown: 20 });
  const peer = await connect(t, url);
  const exit = exitOf(ref.connections()[0]);
  peer.close();
  assert.equal((await exit).type, 'killed');
});

test('__proto__ and its like are ordinary names, ids, rooms, users, versions, cookies and headers', async (t) => {
  for (const word of ['__proto__', 'constructor', 'toString']) {
    const handler = {
      version: word,
      authenticate: ({ cookies }) => ({ user: cookies[word], id: word, headers: { [word]: 'h' } }),
      init: (conn) => conn.join(word),
    };
    const { app } = await boot(t, [server({ id: word, name: word, port: 0, handler })]);
    const ref = app.ref(word);
    const peer = await connect(t, ref.address().url, { headers: { cookie: `${word}=${word}` } });
    assert.deepEqual([app.publish(word, 1), app.sendToUser(word, 2), app.sendToConnection(word, 3)], [1, 1, true]);
    assert.deepEqual(await peer.messages.reach(3), ['1', '2', '3']);
    assert.deepEqual(Object.entries((await ref.status()).versions), [[word, 1]]);
    assert.deepEqual(Object.keys(await ref.getState()), [word]);
    assert.equal(app.whereis(`/app/${word}/${word}`).user, word);
    assert.equal(app.whereis('valueOf'), undefined);
  }
});

test('a line break in a header goes on no wire', async (t) => {
  const headers = { 'x-a': 'one\r\nx-b: two' };
  for (const authenticate of [() => ({ user: 1, headers }), () => refuse(401, { headers })]) {
    const answer = await refusal((await serve(t, { authenticate })).url);
    assert.deepEqual([answer.status, answer.headers['x-b']], [500, undefined]);
  }
  await assert.rejects(start(client({ id: 'c', url: 'ws://127.0.0.1:1', headers, handler: {} })), {
    code: 'INVALID_SPEC',
  });
});

test('a duration that is NaN or negative is refused, and one above 2³¹ is refused or waited out', async (t) => {
  const specs = (ms) => [
    ...['startTimeout', 'shutdown', 'idleTimeout'].map((key) => worker({ id: 'w', handler: {}, [key]: ms })),
    supervisor({ id: 's', period: ms }),
    supervisor({ id: 's', backoff: { minDelay: ms } }),
    ...['closeTimeout', 'handshakeTimeout', 'drain'].map((key) => server({ id: 's', port: 0, handler: {}, [key]: ms })),
    ...[
      { connectTimeout: ms },
      { heartbeat: { interval: ms } },
      { reconnect: { maxDelay: ms } },
      { pace: { messages: 1, period: ms } },
    ].map((options) => client({ id: 'c', url: 'ws://127.0.0.1:1', handler: {}, ...options })),
  ];
  for (const spec of [NaN, -1, 2 ** 31, '5'].flatMap(specs))
    await assert.rejects(start(spec), { code: 'INVALID_SPEC' });

  const heard = recorder();
  const { ref } = await run(t, { call: (self, act) => act(self), info: (_, message) => heard.push(message) });
  for (const ms of [NaN, -1]) {
    await assert.rejects(ref.call(null, { timeout: ms }), { code: 'INVALID_ARGUMENT' });
    await ref.call((self) => assert.throws(() => self.after(ms), { code: 'INVALID_ARGUMENT' }));
  }
  await ref.call((self) => [self.after(2 ** 32, 'far'), self.every(2 ** 32, 'far'), self.after(20, 'near')]);
  assert.equal(await heard.next(), 'near');
});

test('a wall clock that jumps moves no timeout and no budget', async (t) => {
  const realNow = Date.now;
  let offset = 0;
  t.mock.method(Date, 'now', () => realNow() + offset);
  const { url } = await serve(t, echo, { heartbeat: { interval: 5 }, idleTimeout: 60_000, maxAge: 60_000 });
  const peer = await connect(t, url);
  const { app, ref } = await run(t, {});
  for (const days of [400, -800, 1200, 1600]) {
    offset = days * 86_400_000;
    await new Promise((resolve) => peer.once('ping', resolve));
    assert.equal(await peer.ask('hi'), 'hi');
    await ref.kill();
  }
  assertHas(await app.done, { error: { code: 'GAVE_UP' } });
});
