import assert from 'node:assert/strict';
import { once } from 'node:events';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { dial, serve } from '../../support/app.js';
import { connect, frame, mute, upstream } from '../../support/peers.js';
import { certificate } from '../../support/programs.js';

test('messages of several turns leave in one write, once writeDelay has passed, whatever fakes the timers', async (t) => {
  const { ref } = await serve(t, {}, { writeDelay: 500, heartbeat: false });
  const peer = await mute(t, ref.address().port);
  const [conn] = ref.connections();
  t.mock.timers.enable({ apis: ['setTimeout'] });
  for (const text of 'abc') await setImmediate(conn.send(text));
  t.mock.timers.reset();
  assert.deepEqual(await peer.chunks.next(), Buffer.concat([...'abc'].map((text) => frame(text, { mask: false }))));
  peer.destroy();
});

const LONG = 'x'.repeat(40_000);
const HURRIES = {
  'a close': (conn, peer) => (conn.send(LONG), conn.send('last'), conn.close(), peer.closed),
  'a kill': (conn, peer) => (conn.kill(), peer.closed),
  drained: async (conn) => (await conn.drained(), conn.send(LONG.slice(0, 2000)), conn.drained()),
  'drained behind a stream': (conn) => (conn.sendStream(['a', 'b']), conn.drained()),
  "a peer's ping": (_, peer) => (peer.ping(), once(peer, 'pong')),
};

for (const kind of ['TCP', 'TLS', 'compression']) {
  test(`over ${kind}, a close, drained and a ping do not wait for writeDelay`, async (t) => {
    const { key, cert } = kind === 'TLS' ? certificate(t) : {};
    for (const [name, hurry] of Object.entries(HURRIES)) {
      const options = { writeDelay: 1000, compression: kind === 'compression', tls: key && { key, cert } };
      const { url, ref } = await serve(t, {}, options);
      const [peer] = [await connect(t, url, { ca: cert }), await connect(t, url, { ca: cert })];
      const [conn, bystander] = ref.connections();
      for (const each of [bystander, conn]) each.send('first');
      await hurry(conn, peer);
      assert.equal(await peer.messages.next(), 'first', name);
      assert.equal((await bystander.status()).buffered, 7, name);
    }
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
