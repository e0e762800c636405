import assert from 'node:assert/strict';
import test from 'node:test';
import { json, refuse, server, supervisor } from 'sockvisor';
import { chat } from 'sockvisor/supervisors/chat';
import { drive, startTest } from 'sockvisor/testing';
import { assertHas, echo } from '../support/app.js';

const HOUR = 3_600_000;

test('a server handler is driven through authentication, messages, timers and close, with no socket', async () => {
  const handler = {
    codec: json(),
    authenticate: ({ query }) => (query.has('user') ? { user: query.get('user') } : refuse(403, { body: 'who?' })),
    init: (conn) => (conn.every(HOUR, 'tick'), { sum: conn.input }),
    message: async (conn, n) => void (conn.state.sum += await n),
    info: (conn) => conn.send({ user: conn.user, sum: conn.state.sum }),
    close: (conn, { code }) => void (conn.state.code = code),
  };
  await assert.rejects(drive(handler), (error) => !assertHas(error, { cause: { status: 403, body: 'who?' } }));
  const driver = await drive(handler, { path: '/?user=ann', input: 1, codec: json() });
  assert.ok(!process.getActiveResourcesInfo().some((kind) => /TCP|Timeout/.test(kind)));
  await driver.send(2);
  await driver.advance(HOUR - 1);
  assert.deepEqual([driver.state, driver.messages], [{ sum: 3 }, []]);
  await driver.advance(2 * HOUR + 1);
  assert.deepEqual(driver.messages, Array(3).fill({ user: 'ann', sum: 3 }));
  await driver.close(4000);
  assert.equal(driver.state.code, 4000);
  await driver.stop();
});

test('a crash shows, and closes with 1011', async () => {
  const driver = await drive({ message: () => assert.fail('bug') });
  await driver.send('hi');
  assertHas([driver.crashes, await driver.closed], [[{ message: 'bug' }], { code: 1011 }]);
  await assert.rejects(driver.next(), { code: 'DISCONNECTED' });
  await assert.rejects(drive({ authenticate: () => assert.fail('in authenticate') }), /in authenticate/);
});

test("a client's handler is driven with the test as its server", async () => {
  const open = async (conn) => conn.subscribe('a', { subscribe: `sub ${await conn.request('login')}` });
  const driver = await drive({ open }, { as: 'client' });
  await driver.send('token');
  assert.deepEqual(driver.messages, ['login', 'sub token']);
  await driver.stop();
  assert.equal((await driver.closed).code, 1001);
});

test("a worker's handler is driven too", async () => {
  const handler = { init: () => [], cast: (self, ms) => self.after(ms, ms), info: (self, ms) => self.state.push(ms) };
  const driver = await drive(handler, { as: 'worker' });
  for (const ms of [30, 10, 20]) driver.ref.cast(ms);
  await driver.advance(25);
  assert.deepEqual(driver.state, [10, 20]);
  await driver.stop();
});

test('two copies of a tree boot on free ports, each with its test clients', async (t) => {
  for (const { connect, stop } of [await startTest(chat()), await startTest(chat())]) {
    t.after(stop);
    const peer = await connect({ path: '/?name=ann', codec: json() });
    assertHas(await peer.next(), { type: 'welcome', user: 'ann' });
    await assert.rejects(peer.next({ timeout: 5 }), { code: 'TIMEOUT' });
    await peer.send({ type: 'join', room: 'r' });
    assertHas(await peer.next(), { type: 'joined' });
    await stop();
    assert.equal((await peer.closed).code, 1001);
  }
});

test('with several servers, a test client is told which', async (t) => {
  const children = ['a', 'b'].map((id) => server({ id, port: 80, path: `/${id}`, handler: echo }));
  const { connect, stop } = await startTest(supervisor({ id: 'app', children }));
  t.after(stop);
  await assert.rejects(connect(), /\/app\/a, \/app\/b/);
  const peer = await connect({ server: '/app/b' });
  await peer.send(Buffer.from([1]));
  assert.deepEqual(await peer.next(), Buffer.from([1]));
});
