import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { serve } from '../support/app.js';
import { connect } from '../support/peers.js';

test('a swap amid 100 numbered messages keeps the socket, and handles each once', async (t) => {
  const reply = (version) => async (conn, n) => (await setImmediate(), conn.send(`${n} ${version} ${conn.state.n++}`));
  const { ref, url } = await serve(t, { version: 1, init: () => ({ n: 0 }), message: reply('old') });
  const peer = await connect(t, url);
  for (let n = 0; n < 50; n++) peer.send(String(n));
  await peer.messages.reach(10);
  const migrations = [];
  const migrate = (state, from) => (migrations.push(from), { ...state });
  assert.deepEqual(await ref.swap({ version: 2, migrate, message: reply('new') }), { version: 2, processes: 1 });
  for (let n = 50; n < 100; n++) peer.send(String(n));

  const replies = (await peer.messages.reach(100)).map((line) => line.split(' '));
  replies.forEach(([n, , count], index) => assert.deepEqual([n, count], [String(index), String(index)]));
  assert.match(replies.map(([, version]) => version).join(''), /^(old){10,50}(new)+$/);
  assert.deepEqual(migrations, [1]);

  const broken = { version: 3, migrate: () => assert.fail('bad shape'), message: reply('broken') };
  await assert.rejects(ref.swap(broken), { code: 'SWAP_FAILED', message: /bad shape/ });
  peer.send('100');
  assert.equal((await peer.messages.reach(101))[100], '100 new 100');
});
