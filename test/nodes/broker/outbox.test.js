import assert from 'node:assert/strict';
import { Writable } from 'node:stream';
import test from 'node:test';
import { Outbox } from '../../../dist/src/nodes/broker/outbox.js';

for (const size of [100, 5000, 8300, 40_000]) {
  test(`frames of ${size} bytes that wait for a stalled node keep nothing alive that was read with them`, () => {
    const outbox = new Outbox(new Writable({ write() {} }));
    while (outbox.size < 2 ** 21) outbox.send(Buffer.allocUnsafeSlow(2 ** 16).subarray(7, 7 + size));
    const held = new Set();
    for (let frames = outbox.queue.first; frames; frames = frames.next) held.add(frames.buffer.buffer);
    const bytes = [...held].reduce((sum, { byteLength }) => sum + byteLength, 0);
    assert.ok(bytes > 2 ** 20 && bytes < 2 * outbox.size, `${bytes} bytes are held`);
  });
}
