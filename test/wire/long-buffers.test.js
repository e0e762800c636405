import assert from 'node:assert/strict';
import test from 'node:test';
import { borrow, giveBack } from '../../dist/src/wire/long-buffers.js';

test('a buffer that was given back is lent once, and only for a text of at least half its size', () => {
  const first = borrow(2 ** 20);
  giveBack(first);
  assert.equal(borrow(20_000).buffer.byteLength, 32_768);
  assert.equal(borrow(600_000).buffer, first.buffer);
  assert.notEqual(borrow(600_000).buffer, first.buffer);
});
