import assert from 'node:assert/strict';
import { test } from 'node:test';
import { json } from 'sockvisor';
import { assertHas, echo, exitOf, run, serve } from '../support/app.js';
import { connect, mute } from '../support/peers.js';

test('a crash gives one report, with stack, last message and formatted state, and one restart line', async (t) => {
  const { ref, logs } = await run(t, {
    init: () => ({ count: 1, password: 'hunter2' }),
    formatStatus: ({ count }) => ({ count }),
    cast: function explode() {
      throw new Error('boom');
    },
  });
  ref.cast({ order: 7 });
  await logs.find(({ event }) => event === 'restart');
  assertHas(logs.items, [
    { level: 50, path: '/app/w', err: { stack: /explode/ }, lastMessage: { order: 7 }, state: { count: 1 } },
    { level: 40, path: '/app/w', event: 'restart', restarts: 1 },
  ]);
  assert.doesNotMatch(JSON.stringify(logs.items), /hunter2/);
});

const provoke = {
  init: () => {},
  open: () => {},
  message: (peer) => peer.send('1'),
  error: (peer) => peer.send('not JSON'),
  ping: (peer) => peer.ping(),
  pong: (peer) => peer.pong(),
  cast: (_, conn) => conn().cast(),
  call: (_, conn) => assert.rejects(conn().call(), { code: 'EXITED' }),
  info: (peer) => peer.send('"timer"'),
  close: (peer) => peer.close(1000),
  terminate: (peer) => peer.close(1000),
};

for (const [hook, trigger] of Object.entries(provoke)) {
  test(`a throw or a rejection in ${hook} is one report, and ends that connection alone`, async (t) => {
    const boom = () => assert.fail('boom');
    for (const fail of [boom, async () => boom()]) {
      const usual = { message: (conn, data) => (data === 'timer' ? conn.after(0) : conn.send(data)) };
      const { ref, url, logs, errors } = await serve(t, {
        codec: json(),
        authenticate: ({ path }) => ({ user: path, id: path.slice(1) }),
        ...usual,
        [hook]: (conn, data) => (conn.id === 'victim' ? fail() : usual[hook]?.(conn, data)),
      });
      const bystander = await connect(t, `${url}bystander`);
      const victim = await connect(t, `${url}victim`);
      await trigger(victim, () => ref.connections()[1]);
      assert.equal((await victim.closed).code, hook === 'close' || hook === 'terminate' ? 1000 : 1011);
      await logs.find(({ event }) => event === 'crash');
      assert.equal(await bystander.ask('2'), '2');
      assertHas(errors(), [{ path: '/app/ws/victim', connection: 'victim', err: { stack: /logs\.test\.js/ } }]);
      assertHas(await ref.status(), { restarts: 0, connections: 1 });
    }
  });
}

test('a reset or an ordinary close is logged at debug level only', async (t) => {
  const { ref, url, port, logs } = await serve(t, echo);
  const [raw, peer] = [await mute(t, port), await connect(t, url)];
  const exits = Promise.all(ref.connections().map(exitOf));
  raw.resetAndDestroy();
  peer.close();
  assert.deepEqual(await exits, [{ type: 'normal' }, { type: 'normal' }]);
  assert.deepEqual(new Set(logs.items.map(({ level }) => level)), new Set([20]));
});

test('a handler with no callbacks works, and logs what it receives at debug level', async (t) => {
  const { url, logs } = await serve(t, {});
  (await connect(t, url)).send('hello');
  assert.equal((await logs.find(({ data }) => data === 'hello')).level, 20);
});

test('logLevel applies to a process and to those below it', async (t) => {
  const { url, logs } = await serve(
    t,
    { message: (conn) => (conn.log.info('quiet'), conn.log.warn('loud')) },
    { logLevel: 'warn' },
  );
  (await connect(t, url)).send('hello');
  await logs.next();
  assertHas(logs.items, [{ msg: 'loud', path: /^\/app\/ws\// }]);
});

test("a peer's control characters do not reach a log's message", async (t) => {
  const { url, logs } = await serve(t, { message: (_, text) => assert.fail(text) });
  (await connect(t, url)).send('\x1b[2J\nforged line');
  assert.doesNotMatch((await logs.find(({ event }) => event === 'crash')).msg, /\p{Cc}/u);
});
