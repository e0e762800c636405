import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import test from 'node:test';
import { dial, gate, serve, until } from '../../support/app.js';
import { connect, upstream } from '../../support/peers.js';

async function connected(t, options) {
  const { url, ref } = await serve(t, {}, options);
  const peer = await connect(t, url);
  return { peer, conn: ref.connections()[0] };
}

test('a stream is read no faster than the peer reads, and later messages wait behind it', async (t) => {
  const { peer, conn } = await connected(t);
  let pulled = 0;
  function* chunks() {
    while (pulled < 1000) yield Buffer.alloc(65_536, pulled++);
  }
  peer.pause();
  const sent = conn.sendStream(Readable.from(chunks()));
  conn.send('after');
  await until(async () => (await conn.status()).buffered > 256 * 1024);
  assert.ok(pulled < 500, `${pulled} chunks were read`);
  peer.resume();
  const [whole, after] = await peer.messages.reach(2);
  assert.deepEqual([await sent, whole.length, whole.at(-1), after], [true, 65_536_000, 999 % 256, 'after']);
});

test('a client streams text that is cut inside a character, and answers a ping meanwhile', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref } = await dial(t, url);
  const [peer] = await Promise.all([peers.next(), ref.opened()]);
  async function* halves() {
    yield Buffer.from('é').subarray(0, 1);
    peer.ping();
    await once(peer, 'pong');
    yield Buffer.from('é').subarray(1);
  }
  assert.equal(await ref.sendStream(halves(), { binary: false }), true);
  assert.equal(await peer.messages.next(), 'é');
});

test('a source that fails rejects, and closes the link only if a part has gone out', async (t) => {
  const { peer, conn } = await connected(t);
  async function* failing(...parts) {
    yield* parts;
    throw new Error('disk');
  }
  await assert.rejects(conn.sendStream(failing()), /disk/);
  conn.send('still open');
  assert.equal(await peer.messages.next(), 'still open');
  await assert.rejects(conn.sendStream(failing('part')), /disk/);
  assert.deepEqual([(await peer.closed).code, peer.messages.items.length], [1011, 1]);
});

test('a link that ends first resolves false, and lets go of the source', async (t) => {
  const { peer, conn } = await connected(t);
  const released = gate();
  function* endless() {
    try {
      for (;;) yield Buffer.alloc(65_536);
    } finally {
      released.open();
    }
  }
  const sent = conn.sendStream(endless());
  peer.terminate();
  assert.equal(await sent, false);
  await released;
});
