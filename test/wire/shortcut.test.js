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
