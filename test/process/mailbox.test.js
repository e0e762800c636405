import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { worker } from 'sockvisor';
import { boot, exitOf, gate, never, recorder, run } from '../support/app.js';

test('a slow message finishes before the next begins, and other processes go on', async (t) => {
  const slow = gate();
  const seen = recorder();
  const handler = {
    async cast(self, message) {
      if (message === 1) await slow;
      seen.push(`${self.path} ${message}`);
    },
  };
  const { app } = await boot(t, [worker({ id: 'a', handler }), worker({ id: 'b', handler })]);
  app.ref('/app/a').cast(1);
  app.ref('/app/a').cast(2);
  app.ref('/app/b').cast(3);
  assert.equal(await seen.next(), '/app/b 3');
  slow.open();
  assert.deepEqual(await seen.reach(3), ['/app/b 3', '/app/a 1', '/app/a 2']);
});

test('a cast never runs inside its sender', async (t) => {
  const seen = [];
  const { ref } = await run(t, { cast: (_, message) => seen.push(message), call: () => seen });
  ref.cast('cast');
  seen.push('sender');
  assert.deepEqual(await ref.call(), ['sender', 'cast']);
});

test('a call that times out leaves the process running', async (t) => {
  const slow = gate();
  const { ref } = await run(t, { call: (_, request) => (request === 'slow' ? slow : request) });
  await assert.rejects(ref.call('slow', { timeout: 5 }), { code: 'TIMEOUT', message: /\/app\/w.*5 ms/ });
  slow.open('late');
  assert.equal(await ref.call('quick'), 'quick');
});

for (const operation of ['call', 'swap', 'suspend', 'getState']) {
  test(`a callback that awaits its own ${operation} gets an error, not a deadlock`, async (t) => {
    const ask = (self) => self.app.ref('w')[operation](operation === 'swap' ? {} : undefined);
    const { ref } = await run(t, { call: (self) => ask(self).catch((error) => error.code) });
    assert.equal(await ref.call(), 'CALLING_SELF');
  });
}

test('a call to oneself after an await ends in a timeout', async (t) => {
  const { ref } = await run(t, {
    async call(self, request) {
      if (request === 'inner') return;
      await setImmediate();
      return self.app
        .ref('w')
        .call('inner', { timeout: 5 })
        .catch((error) => error.code);
    },
  });
  assert.equal(await ref.call('outer'), 'TIMEOUT');
});

for (const [how, end] of Object.entries({
  killed: (ref) => ref.kill(),
  crashed: (_, stuck) => stuck.open(),
})) {
  test(`running, waiting and deferred calls reject at once when the process is ${how}`, async (t) => {
    const stuck = gate();
    const { ref } = await run(t, {
      call: (self, request) => (request === 'defer' ? self.defer() : stuck.then(() => assert.fail('boom'))),
    });
    const calls = Promise.allSettled(['defer', 'run', 'wait'].map((what) => ref.call(what, { timeout: Infinity })));
    await ref.status();
    await end(ref, stuck);
    assert.deepEqual(
      (await calls).map(({ reason }) => reason.code),
      ['EXITED', 'EXITED', 'EXITED'],
    );
  });
}

test('past maxMailbox, cast returns false and call rejects', async (t) => {
  const stuck = gate();
  const { ref } = await run(t, { cast: () => stuck, call: () => 'ok' }, { maxMailbox: 2 });
  ref.cast(0);
  await ref.status();
  assert.deepEqual([ref.cast(1), ref.cast(2), ref.cast(3)], [true, true, false]);
  await assert.rejects(ref.call(), { code: 'MAILBOX_FULL' });
  stuck.open();
  await setImmediate();
  assert.equal(await ref.call(), 'ok');
});

test('processes that cast in a circle do not starve the event loop', async (t) => {
  const { ref } = await run(t, { init: () => 0, cast: (self) => (self.state++, self.app.ref('w').cast()) });
  ref.cast();
  await setTimeout(1);
  assert.ok((await ref.getState()) > 0);
});

test('a monitor hears of an exit, of a target that is not running, and nothing once cancelled', async (t) => {
  const seen = recorder();
  const { app } = await boot(t, [
    worker({ id: 'target', name: 'target', handler: {} }),
    worker({
      id: 'watcher',
      handler: {
        init(self) {
          self.monitor('target');
          self.monitor('/app/target')();
          self.monitor('nobody');
        },
        info: (_, down) => seen.push(down),
      },
    }),
  ]);
  assert.equal((await seen.next()).reason.error.code, 'NOT_FOUND');
  await app.ref('target').kill();
  assert.deepEqual(seen.items.slice(1), [{ type: 'down', path: '/app/target', reason: { type: 'killed' } }]);
});

test('a monitor that throws harms nothing', async (t) => {
  const { ref, logs } = await run(t, { call: () => 'ok' });
  ref.monitor(() => assert.fail('bad monitor'));
  const exit = exitOf(ref);
  await ref.kill();
  assert.equal((await exit).type, 'killed');
  assert.equal(await ref.call(), 'ok');
  await logs.find(({ msg }) => msg.includes('bad monitor'));
});

test('status, trace and kill answer while a callback is stuck', async (t) => {
  const { ref } = await run(t, { cast: never });
  ref.cast(1);
  ref.cast(2);
  const { busy, mailbox } = await ref.status();
  assert.deepEqual({ busy, mailbox }, { busy: true, mailbox: 1 });
  const events = recorder();
  ref.trace(events.push);
  await ref.kill();
  assert.equal((await events.find(({ type }) => type === 'exit')).reason.type, 'killed');
});
