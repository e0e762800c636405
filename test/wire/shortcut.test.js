import assert from 'node:assert/strict';
import test from 'node:test';
import fc from 'fast-check';
import { Parser, QuickParser } from '../../dist/src/wire/ws-internals.js';
import { frame } from '../support/peers.js';

function outcome(Class, isServer, wire, cuts) {
  const heard = [];
  const parser = new Class(
    {
      tookMessage: (data) => heard.push(data),
      parsedMessage: (data, binary) => heard.push(binary ? data : data.toString()),
      parsedControl: (...frame) => heard.push(frame),
      parsedClose: (...frame) => heard.push(frame),
    },
    isServer,
    2 ** 20,
  );
  for (let at = 0, n = 0; at < wire.length; n++) {
    parser.parse(
      Buffer.from(wire.subarray(at, (at += cuts[n % cuts.length]))),
      (error) => error && heard.push(error.code),
    );
  }
  return heard;
}

test('the shortcut for simple frames gives just what ws alone gives, for good bytes and bad', () => {
  const text = fc.tuple(fc.nat(300), fc.string({ unit: 'binary', maxLength: 1 }), fc.nat(5));
  const payload = text.map(([before, odd, after]) => 'x'.repeat(before) + odd + 'y'.repeat(after));
  const kind = fc.oneof(
    { weight: 12, arbitrary: fc.constant({}) },
    { weight: 4, arbitrary: fc.constant({ opcode: 2 }) },
    fc.constantFrom({ opcode: 9 }, { fin: false }, { opcode: 0 }),
  );
  const spoil = fc.option(fc.tuple(fc.nat(600), fc.nat(255)), { freq: 2 });
  const cuts = fc.array(fc.integer({ min: 1, max: 2000 }), { minLength: 1 });
  const property = fc.property(
    fc.boolean(),
    fc.array(fc.tuple(payload, kind)),
    spoil,
    cuts,
    (mask, frames, spoil, cuts) => {
      const wire = Buffer.concat(frames.map(([data, options]) => frame(data, { ...options, mask })));
      if (spoil) wire[spoil[0]] = spoil[1];
      assert.deepEqual(outcome(QuickParser, mask, wire, cuts), outcome(Parser, mask, wire, cuts));
    },
  );
  fc.assert(property, { seed: 6455, numRuns: 3000 });
});

test('long frames that are gathered from lent chunks give what ws alone gives', () => {
  const size = fc.oneof(
    fc.nat(200),
    fc.integer({ min: 16_000, max: 17_000 }),
    fc.integer({ min: 65_000, max: 90_000 }),
  );
  const kind = fc.constantFrom({}, {}, { opcode: 2 }, { opcode: 9 }, { fin: false }, { opcode: 0 });
  const frames = fc.array(fc.tuple(size, fc.constantFrom('a', 'b', 'é'), kind), { maxLength: 6 });
  const cuts = fc.array(fc.integer({ min: 500, max: 140_000 }), { minLength: 1 });
  class Lent extends QuickParser {
    parse(chunk, done) {
      super.parse(chunk, done, 'lent');
      chunk.fill(0);
    }
  }
  const property = fc.property(fc.boolean(), frames, cuts, (mask, frames, cuts) => {
    const wire = Buffer.concat(frames.map(([size, fill, kind]) => frame(Buffer.alloc(size, fill), { ...kind, mask })));
    assert.deepEqual(outcome(Lent, mask, wire, cuts), outcome(Parser, mask, wire, cuts));
  });
  fc.assert(property, { seed: 6455, numRuns: 500 });
});

test('a parser is idle only between two messages, and never after a close or an error', () => {
  const idleAfter = (bytes) => {
    const parser = new QuickParser({ tookMessage() {}, parsedControl() {}, parsedClose() {} }, true, 2 ** 20);
    parser.parse(bytes, () => {});
    return parser.idle;
  };
  const unfinished = [1, 2, 6, 8].map((length) => frame('text').subarray(0, length));
  const others = [frame('a', { fin: false }), frame('', { opcode: 8 }), frame('', { opcode: 5 })];
  assert.deepEqual([frame('text'), frame('', { opcode: 10 })].map(idleAfter), [true, true]);
  assert.deepEqual([...unfinished, ...others].filter(idleAfter), []);
});

test('a lent chunk of thousands of frames as long as a header does not overflow the stack', () => {
  for (const opcode of [1, 9]) {
    let count = 0;
    const hear = () => count++;
    const parser = new QuickParser({ tookMessage: hear, parsedMessage: hear, parsedControl: hear }, true, 2 ** 20);
    parser.parse(Buffer.alloc(14 * 50_000, frame('12345678', { opcode })), assert.ifError, 'lent');
    assert.equal(count, 50_000);
  }
});
