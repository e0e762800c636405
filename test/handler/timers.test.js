import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { gate, recorder, run } from '../support/app.js';

test('after fires once, in order, and not once cancelled', async (t) => {
  const seen = recorder();
  const { ref } = await run(t, {
    init(self) {
      self.after(20, 'last');
      self.after(2, 'cancelled')();
      self.after(1, 'first');
    },
    info: (_, message) => seen.push(message),
  });
  assert.deepEqual(await seen.reach(2), ['first', 'last']);
  assert.equal((await ref.status()).timers, 0);
});

test('ticks of every do not pile up behind a slow callback', async (t) => {
  const stuck = gate();
  const ticks = recorder();
  const { ref } = await run(t, { init: (self) => void self.every(1), info: () => (ticks.push(), stuck) });
  await ticks.next();
  for (let turn = 0; turn < 10; turn++) await setTimeout(1);
  assert.equal((await ref.status()).mailbox, 1);
  stuck.open();
  await ticks.reach(3);
});

test('a timer that is cancelled after it fired, but before its turn, is not delivered', async (t) => {
  const seen = [];
  const { ref } = await run(t, {
    async call(self) {
      const cancel = self.after(0, 'stale');
      await setTimeout(5);
      cancel();
    },
    info: (_, message) => seen.push(message),
  });
  await ref.call();
  await ref.getState();
  assert.deepEqual(seen, []);
});

test('idleTimeout tells info', async (t) => {
  const seen = recorder();
  await run(t, { info: (_, message) => seen.push(message) }, { idleTimeout: 5 });
  assert.deepEqual(await seen.next(), { type: 'idle' });
});
