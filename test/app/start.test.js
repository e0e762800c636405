import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { server, start, supervisor, worker } from 'sockvisor';
import { boot, never, run } from '../support/app.js';
import { freePort, listen } from '../support/peers.js';

const handler = {};
const under = (...children) => supervisor({ id: 'app', children });

test('app.stop from a callback still lets terminate run', async (t) => {
  for (const pause of [() => {}, setImmediate]) {
    const reasons = [];
    const { app, ref } = await run(t, {
      async cast(self) {
        if (pause === setImmediate) await pause();
        await self.app.stop();
      },
      terminate: (_, reason) => reasons.push(reason.type),
    });
    ref.cast();
    assert.deepEqual(await app.done, { type: 'shutdown' });
    assert.deepEqual(reasons, ['shutdown']);
  }
});

test('a signal aborts a start in progress, and stops a running app', async () => {
  const starting = new AbortController();
  const hung = worker({ id: 'w', handler: { init: () => (starting.abort(), never()) } });
  const tree = supervisor({ id: 'app', children: [hung] });
  await assert.rejects(start(tree, { logger: false, signal: starting.signal }), { code: 'ABORTED' });

  const running = new AbortController();
  const app = await start(worker({ id: 'w', handler: {} }), { logger: false, signal: running.signal });
  running.abort();
  assert.deepEqual(await app.done, { type: 'shutdown' });
  await Promise.all([app.stop(), app.stop()]);
});

test('two apps from one spec share nothing', async (t) => {
  const spec = worker({ id: 'w', name: 'w', handler: { init: (self) => self.join('room'), call: () => 'old' } });
  const [{ app: one }, { app: two }] = [await boot(t, spec), await boot(t, spec)];
  await one.ref(spec).swap({ call: () => 'new' });
  assert.deepEqual([await one.ref(spec).call(), await two.ref(spec).call()], ['new', 'old']);
  assert.equal(one.publish('room', 'x'), 1);
  await one.stop();
  assert.equal(await two.ref('w').call(), 'old');
});

test('a port in use fails the start with the fix, and frees the ports already taken', async (t) => {
  const [taken, port] = [await listen(t, createServer()), await freePort()];
  const tree = under(server({ id: 'a', port, handler }), server({ id: 'b', port: taken, handler }));
  await assert.rejects(start(tree, { logger: false }), {
    code: 'START_FAILED',
    message: new RegExp(`/app/b.*port ${taken} is in use.*another port`),
  });
  assert.equal(await listen(t, createServer(), port), port);
});

test('an unknown option of start is an error', async () => {
  await assert.rejects(start(under(), { loger: false }), /loger is not an option\. Did you mean logger/);
});
