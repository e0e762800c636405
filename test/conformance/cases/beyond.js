// What Autobahn's sections leave out, after the handshake.
import assert from 'node:assert/strict';
import { binary, close, echoes, ends, fragments, hears, hex, MORE, ping, rest, section, text } from '../script.js';

export const MAX_MESSAGE_SIZE = 16 * 2 ** 20;
const good = text('good');
const RSV1 = { rsv: 4 };
const tooLarge = () => Buffer.alloc(MAX_MESSAGE_SIZE + 1);
const packed = (code, data) => (tester) => ends(code, [text(tester.compress(data()), RSV1), good])(tester);

const closedByPeer = (answer) => async (tester) => {
  await tester.send([good, text('please close')]);
  await hears(tester, [good, close(4000, 'asked')]);
  await tester.send(answer);
  if (!tester.asClient) tester.socket.end();
  assert.deepEqual(await tester.heard.next(), { ended: true });
};

export default [
  ...section(
    'masking',
    [text, ping].map((kind) => ends(1002, [good, kind('x', { wrongMask: true })], [good])),
  ),
  // A longer form than needed harms nobody, so it is read.
  ...section('lengths', [
    ...[2, 8].map((lengthBytes) => echoes([text('x', { lengthBytes })])),
    ends(1002, [ping('x', { lengthBytes: 2 })]),
    ...[2 ** 32, 2 ** 53, 2 ** 63].map((claims) => ends(1009, [good, text('', { claims })], [good])),
  ]),
  ...section('limit', [
    ends(1009, [binary('', { claims: MAX_MESSAGE_SIZE + 1 })]),
    (tester) => ends(1009, fragments(binary(tooLarge()), 2 ** 20))(tester),
  ]),
  ...section('reserved', [ends(1002, [ping('x', { rsv: 6 })]), ends(1002, [text('x', RSV1)])]),
  ...section(
    'deflate',
    [
      ends(1007, [text(hex('ff ff ff ff'), RSV1)]),
      packed(1007, () => hex('c0 af')),
      packed(1009, tooLarge),
      (tester) => ends(1009, [binary(tooLarge()), ping(), good])(tester),
      ends(1002, [good, ping('', RSV1)], [good]),
      ends(1002, [text('one', MORE), rest('two', RSV1)]),
      ends(1002, [text('x', { rsv: 2 })]),
      echoes([text(hex('00'), RSV1), good], [text(''), good]),
      // A block that is marked final (RFC 7692 §7.2.3.4), twice.
      echoes(
        [1, 2].map(() => text(hex('f3 48 cd c9 c9 07 00 00'), RSV1)),
        [text('Hello'), text('Hello')],
      ),
      (tester) => ends(1000, [text(tester.compress(good.data), RSV1), close(1000)], [good])(tester),
    ],
    { deflate: [{}] },
  ),
  ...section('closing', [closedByPeer([close(4000)]), closedByPeer([good, ping(), close(1000)])]),
];
