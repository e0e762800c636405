// In a program of its own, since the test runner would hear a stray too.
import assert from 'node:assert/strict';
import test from 'node:test';
import { formatTrace, json } from 'sockvisor';
import { z } from 'zod';
import { assertHas, recorder, serve } from '../support/app.js';
import { launch, ROOT } from '../support/cli.js';
import { nodeAt } from '../support/nodes.js';
import { connect, refusal } from '../support/peers.js';

const PROGRAM = `
  import { AsyncLocalStorage } from 'node:async_hooks';
  import { once } from 'node:events';
  import { server, start, supervisor } from 'sockvisor';
  const scope = new AsyncLocalStorage();
  const fail = (text) => { throw new Error(text); };
  const ways = {
    throws: fail,
    rejects: async (text) => (await null, fail(text)),
    timer: (text) => void setTimeout(fail, 1, text),
    unawaited: (text) => void Promise.resolve(text).then(fail),
    streams: (text, conn) => void once(process, 'never', { signal: conn.signal }),
    late: (text, conn) => void conn.signal.addEventListener('abort', () => [1, 2, 3].forEach(() => setTimeout(fail, 1, text))),
  };
  const handler = {
    authenticate: async ({ query }) => (query.has('fail') ? fail('no') : { user: 'ann' }),
    message: (conn, text) => ways[text](text, conn),
  };
  const middleware = [({ callback }, next) => scope.run(callback, next)];
  const onError = ({ error, ...report }) => {
    console.log(JSON.stringify({ ...report, error: error.message, scope: scope.getStore() }));
    return Promise.reject(new Error('the hook is broken'));
  };
  const children = [server({ id: 'ws', port: 0, handler, middleware })];
  const app = await start(supervisor({ id: 'app', onError, children }), { logger: false });
  console.log(app.ref('/app/ws').address().url);`;

for (const major of ['20', '24']) {
  const { path: node, needed } = nodeAt(major);
  test(`on Node ${major}, onError hears each crash and stray, in the context that failed`, needed, async (t) => {
    const { lines } = launch(t, node, ['--input-type=module', '--eval', PROGRAM], { cwd: ROOT });
    const url = await lines.next();
    const heard = async () => JSON.parse(await lines.next());
    const common = { path: /^\/app\/ws\/./, user: 'ann' };
    for (const [text, stray] of Object.entries({ throws: false, rejects: false, timer: true, unawaited: true })) {
      const peer = await connect(t, url);
      peer.send(text);
      assertHas(await heard(), { ...common, error: text, lastMessage: text, stray, crashed: true, scope: 'message' });
      assert.equal((await peer.closed).code, 1011);
    }
    // Its abort is not reported.
    const streaming = await connect(t, url);
    streaming.send('streams');
    streaming.close();
    await streaming.closed;
    const peer = await connect(t, url);
    peer.send('late');
    peer.close();
    // The log would have only the first two.
    for (let n = 0; n < 3; n++) assertHas(await heard(), { ...common, error: 'late', stray: true, crashed: false });
    assert.equal((await refusal(`${url}?fail`)).status, 500);
    assertHas(await heard(), { path: '/app/ws', error: 'no', lastMessage: 'a handshake', scope: 'authenticate' });
  });
}

test('a crash in a trace names the user, as text', async (t) => {
  const { url, ref } = await serve(t, {
    authenticate: () => ({ user: 'ann\x1b[2J' }),
    message: () => assert.fail('no'),
  });
  const events = recorder();
  ref.trace(events.push, { types: ['crash'] });
  (await connect(t, url)).send('hi');
  const crash = await events.next();
  assert.equal(crash.user, 'ann\x1b[2J');
  assert.match(formatTrace(crash), /crash +of user ann\P{Cc}+: no$/u);
});

test("the error callback gets the raw message and the schema's issues, which stay out of logs", async (t) => {
  const errors = recorder();
  const { url } = await serve(t, { codec: json(z.object({ n: z.number() })), error: (_, error) => errors.push(error) });
  const peer = await connect(t, url);
  for (const data of ['{"n":"one"}', Buffer.from('{')]) peer.send(data);
  const [mismatch, malformed] = await errors.reach(2);
  assertHas(mismatch, { code: 'DECODE_FAILED', raw: '{"n":"one"}', issues: [{ path: ['n'], message: /number/ }] });
  assert.deepEqual([malformed.raw, malformed.issues], [Buffer.from('{'), undefined]);
  assert.deepEqual(Object.keys(mismatch), ['name', 'code']);
});

test('under onError, a timer does not keep alive the message whose callback set it', async (t) => {
  const program = `
    import { start, worker } from 'sockvisor';
    const handler = { call: (self) => void self.every(60_000) };
    const app = await start(worker({ id: 'w', handler, onError() {} }), { logger: false });
    for (let n = 0; n < 100; n++) await app.ref('/w').call({ text: Buffer.alloc(900_000, 'a' + n).toString('latin1') });
    await app.stop();
    console.log('lives');`;
  const flags = ['--max-old-space-size=48', '--input-type=module', '--eval', program];
  assert.ok(await launch(t, process.execPath, flags, { cwd: ROOT }).said(/^lives$/));
});
