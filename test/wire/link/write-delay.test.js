import assert from 'node:assert/strict';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { dial, serve } from '../../support/app.js';
import { connect, frame, mute, upstream } from '../../support/peers.js';

/** Time stands still, so that nothing is written because the delay has passed. */
async function delayed(t, handler = {}) {
  const served = await serve(t, handler, { writeDelay: 50, heartbeat: false });
  const peer = await connect(t, served.url);
  t.mock.timers.enable({ apis: ['setTimeout'] });
  return { ...served, peer, conn: served.ref.connections()[0] };
}

test('messages of several turns leave in one write, once writeDelay has passed', async (t) => {
  const { ref } = await serve(t, {}, { writeDelay: 50, heartbeat: false });
  const peer = await mute(t, ref.address().port);
  const [conn] = ref.connections();
  t.mock.timers.enable({ apis: ['setTimeout'] });
  for (const text of 'abc') await setImmediate(conn.send(text));
  t.mock.timers.tick(49);
  assert.equal((await conn.status()).buffered, 9);
  t.mock.timers.tick(1);
  t.mock.timers.reset();
  assert.deepEqual(await peer.chunks.next(), Buffer.concat([...'abc'].map((text) => frame(text, { mask: false }))));
  peer.destroy();
});

for (const [name, act] of [
  ['a close', (conn) => conn.close()],
  ['a kill', (conn) => conn.kill()],
  ['drained', (conn) => conn.drained()],
  ['a long message', (conn) => conn.send('x'.repeat(40_000))],
]) {
  test(`${name} does not wait for writeDelay, and comes after what does`, async (t) => {
    const { peer, conn } = await delayed(t);
    conn.send('first');
    void act(conn);
    assert.equal(await peer.messages.next(), 'first');
    t.mock.timers.reset();
  });
}

test('a client takes writeDelay too', async (t) => {
  const { url, peers } = await upstream(t);
  const buffered = [];
  const open = async (conn) => {
    for (const text of 'ab') buffered.push((await setImmediate(conn.send(text)), conn.buffered));
  };
  await dial(t, url, { open }, { writeDelay: 300 });
  const peer = await peers.next();
  assert.deepEqual([await peer.messages.next(), await peer.messages.next()], ['a', 'b']);
  assert.equal(buffered[0], 7);
});

test('writeDelay is at most a second', async (t) => {
  await assert.rejects(serve(t, {}, { writeDelay: 1001 }), /writeDelay.*1000/);
});
