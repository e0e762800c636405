import assert from 'node:assert/strict';
import { once } from 'node:events';
import test from 'node:test';
import { applyMask } from '../../dist/src/wire/frame.js';
import { serve } from '../support/app.js';
import { connect } from '../support/peers.js';

const patterned = (length, seed) =>
  Buffer.from(Uint8Array.from({ length: 251 }, (_, at) => at * 7 + seed))
    .toString('latin1')
    .repeat(length / 251 + 1)
    .slice(0, length);
const bytesOf = (length, seed = 0) => Buffer.from(patterned(length, seed), 'latin1');

test('masking is as RFC 6455 has it, at every alignment and length, and touches nothing around it', () => {
  const key = Buffer.from([0x81, 0x02, 0xf3, 0xc4]);
  for (let offset = 0; offset < 9; offset++) {
    for (const length of [0, 1, 5, 70_001, ...Array.from({ length: 48 }, (_, n) => 250 + n)]) {
      const bytes = bytesOf(length + 20).subarray(offset);
      const expected = bytes.map((byte, at) => (at >= 3 && at < 3 + length ? byte ^ key[(at - 3) % 4] : byte));
      applyMask(bytes, 3, 3 + length, key.readInt32LE());
      assert.ok(bytes.equals(expected), `${length} bytes at ${offset}`);
    }
  }
});

test('large bytes may be used again at once, whether the kernel takes all of them, some or none', async (t) => {
  const sizes = [40_000, 70_000, 12 * 2 ** 20, 70_000, 9000];
  function message(conn) {
    for (const [seed, size] of sizes.entries()) {
      const bytes = bytesOf(size, seed);
      conn.send(bytes);
      bytes.fill(0);
    }
    conn.send('end');
  }
  const { url } = await serve(t, { message }, { maxBuffered: 2 ** 25 });
  const peer = await connect(t, url);
  peer.send('go');
  const got = await Promise.race([peer.messages.reach(sizes.length + 1), once(peer, 'close')]);
  assert.deepEqual(
    sizes.map((size, seed) => bytesOf(size, seed).equals(got[seed])),
    sizes.map(() => true),
  );
  assert.equal(got.at(-1), 'end');
});
