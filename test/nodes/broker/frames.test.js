import assert from 'node:assert/strict';
import test from 'node:test';
import {
  bodyOf,
  encodeFrame,
  FrameReader,
  Kind,
  kindOf,
  MAX_BODY,
  nameOf,
} from '../../../dist/src/nodes/broker/frames.js';

function read(chunks) {
  const frames = [];
  const reader = new FrameReader((frame) => frames.push(frame));
  for (const chunk of chunks) reader.push(chunk);
  return frames.map((frame) => [kindOf(frame), nameOf(frame), bodyOf(frame)]);
}

function* cut(bytes, nextSize) {
  for (let at = 0; at < bytes.length;) yield bytes.subarray(at, (at += nextSize()));
}

test('frames come out the same wherever the stream is split', () => {
  const kinds = Object.values(Kind);
  for (let seed = 1; seed <= 200; seed++) {
    let state = seed;
    const below = (limit) => (state = (state * 48_271) % 2_147_483_647) % limit;
    const sent = Array.from({ length: 30 }, (_, n) => [
      kinds[below(kinds.length)],
      ['', 'p.room', 'é'.repeat(200)][below(3)],
      Buffer.alloc(below([1, 10, 1000][below(3)]), `${seed}.${n}`),
    ]);
    const stream = Buffer.concat(sent.map((frame) => encodeFrame(...frame)));
    const largest = [1, 9, 300, 20_000][seed % 4];
    assert.deepEqual(read(cut(stream, () => 1 + below(largest))), sent, `seed ${seed}`);
  }
});

test('the largest frame is read from small chunks, which would take minutes if each copied all before it', () => {
  const sent = [Kind.publish, 'p.big', Buffer.alloc(MAX_BODY, 'abcdefg')];
  assert.deepEqual(read(cut(encodeFrame(...sent), () => 256)), [sent]);
});

test('a header that makes no sense throws, whole or in pieces', () => {
  for (const hex of ['00000000010000', '00000007000000', '000000070a0000', '00000007010001', 'ffffffff010000']) {
    for (const size of [1, 7]) assert.throws(() => read(cut(Buffer.from(hex, 'hex'), () => size)), /not a frame/);
  }
});

test('a name or a body that no frame can hold is refused', () => {
  assert.throws(() => encodeFrame(Kind.publish, 'p', Buffer.alloc(MAX_BODY + 1)), { code: 'MESSAGE_TOO_BIG' });
  assert.throws(() => encodeFrame(Kind.publish, 'p'.repeat(65_536), Buffer.alloc(0)), { code: 'INVALID_ARGUMENT' });
});
