// Sections 9, 12 and 13: large messages, and compression. They make 20 and 3 round trips in place of 1,000.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { echoes, finish, fragments, frame, hears, range, section } from '../script.js';
import { BINARY, TEXT } from '../tester.js';

const MIB = 2 ** 20;
const filled = (opcode, size) => frame(opcode, Buffer.alloc(size, opcode === TEXT ? '*' : 0xfe));
const once = (opcode, size, fragmentSize, delivery) => (tester) => {
  const message = filled(opcode, size);
  return echoes(fragments(message, fragmentSize ?? size), [message], delivery)(tester);
};
const roundTrips = (opcode, size) => async (tester) => {
  for (let trip = 0; trip < 20; trip++) {
    await tester.send([filled(opcode, size)]);
    await hears(tester, [filled(opcode, size)]);
  }
  await finish(tester);
};
const sized = (opcode, offset) => [
  ...section(
    `9.${1 + offset}`,
    [1 / 16, 1 / 4, 1, 4, 8, 16].map((size) => once(opcode, size * MIB)),
  ),
  ...section(
    `9.${3 + offset}`,
    range(3, 11).map((power) => once(opcode, 4 * MIB, 4 ** power)),
  ),
  ...section(
    `9.${5 + offset}`,
    range(6, 11).map((power) => once(opcode, MIB, undefined, 2 ** power)),
  ),
  ...section(
    `9.${7 + offset}`,
    [0, 16, 64, 256, 1024, 4096].map((size) => roundTrips(opcode, size)),
  ),
];

const noise = (seed) => createHash('sha1').update(`${seed}`).digest();
const corpus = (opcode, count, piece) => ({
  opcode,
  data: Buffer.concat(range(1, count).map((n) => Buffer.from(piece(n)))),
});
const WORDS = ['über ', 'die ', 'Brücke ', 'und ', 'größer ', 'Wasser, ', 'nachts. '];
// Generated stand-ins for JSON, a bitmap, prose, HTML, and a file that is compressed already.
const CORPORA = [
  corpus(TEXT, 5000, (n) => JSON.stringify({ id: n, key: noise(n % 700).toString('hex', 0, 9) })),
  corpus(BINARY, 512, (row, grain = noise(row)) =>
    range(0, 511).map((column) => ((row * column) >> 9) + (grain[column % 20] & 3)),
  ),
  corpus(BINARY, 2000, (n) => [...noise(n)].map((byte) => WORDS[byte % WORDS.length]).join('')),
  corpus(TEXT, 5000, (n) => `<li class="row"><a href="/${noise(n).toString('hex', 0, 4)}">Item ${n}</a></li>\n`),
  corpus(BINARY, 20_000, noise),
];
const SHAPES = [
  ...[16, 64, 256, 1024, 4096, 8192, 16_384, 32_768, 65_536, 131_072].map((size) => [size, MIB]),
  ...range(13, 17).map((power) => [2 ** power, 256]),
  ...[1024, 4096, 32_768].map((fragmentSize) => [131_072, fragmentSize]),
];

const compressed = ({ opcode, data: all }) =>
  SHAPES.map(([size, fragmentSize]) => async (tester) => {
    assert.match(tester.agreed, /^permessage-deflate/);
    for (let trip = 0; trip < 3; trip++) {
      const start = (trip * size) % (all.length - size);
      const data = all.subarray(start, start + size);
      await tester.send(fragments({ opcode, data: tester.compress(data), rsv: 4 }, fragmentSize));
      await hears(tester, [{ opcode, data }]);
      assert.ok(tester.heard.items.at(-1).compressed);
    }
    await finish(tester);
  });

const [PLAIN, FRESH] = [{}, { fresh: true }];
const LIMITS = [[PLAIN], [FRESH], [{ bits: 9 }], [{ bits: 15 }], [{ ...FRESH, bits: 9 }], [{ ...FRESH, bits: 15 }]];
LIMITS.push([LIMITS[4][0], FRESH, PLAIN]);

export default [
  ...sized(TEXT, 0),
  ...sized(BINARY, 1),
  ...CORPORA.flatMap((each, at) => section(`12.${at + 1}`, compressed(each), { deflate: [PLAIN] })),
  ...LIMITS.flatMap((deflate, at) => section(`13.${at + 1}`, compressed(CORPORA[0]), { deflate })),
];
