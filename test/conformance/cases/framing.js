// Sections 1 to 5, 7 and 10: lengths, pings, reserved bits and opcodes, fragments, and closing.
import {
  binary,
  close,
  echoes,
  ends,
  finish,
  fragments,
  frame,
  hears,
  hex,
  MORE,
  ping,
  pong,
  range,
  rest,
  section,
  text,
} from '../script.js';
import { BINARY, CLOSE, TEXT } from '../tester.js';

const DELIVERIES = ['batch', 'frame', 1];
const good = text('good');
const halves = [text('one', MORE), rest('two')];
const whole = text('onetwo');

const lengths = (opcode, fill) =>
  [[0], [125], [126], [127], [128], [65_535], [65_536], [65_536, 997]].map(([size, delivery]) =>
    echoes([frame(opcode, Buffer.alloc(size, fill))], undefined, delivery),
  );

const pinged = (bodies, delivery) =>
  echoes(
    bodies.map((body) => ping(body)),
    bodies.map((body) => pong(body)),
    delivery,
  );
const ten = range(1, 10).map((n) => `ping ${n}`);

const opcodes = (first) => [
  ends(1002, [frame(first)]),
  ends(1002, [frame(first + 1, 'body')]),
  ends(1002, [good, frame(first + 2), ping()], [good]),
  ends(1002, [good, frame(first + 3, 'body'), ping()], [good]),
  ends(1002, [good, frame(first + 4, 'body'), ping()], [good], 1),
];

const paused = (delivery) => async (tester) => {
  await tester.send([text('1', MORE), rest('2', MORE), ping('a')], delivery);
  await hears(tester, [pong('a')]);
  await tester.send([rest('3', MORE), rest('4', MORE), ping('b'), rest('5')], delivery);
  await hears(tester, [pong('b'), text('12345')]);
  await finish(tester);
};

const large = text('x'.repeat(256 * 1024));
const long = text('*'.repeat(65_536));

export default [
  ...section('1.1', lengths(TEXT, '*')),
  ...section('1.2', lengths(BINARY, 0xfe)),
  ...section('2', [
    ...['', 'short', hex('00 ff fe fd fc fb 00 ff'), Buffer.alloc(125, 0xfe)].map((body) => pinged([body])),
    ends(1002, [ping(Buffer.alloc(126))]),
    pinged([Buffer.alloc(125, 0xfe)], 1),
    echoes([pong()], []),
    echoes([pong('unasked')], []),
    echoes([pong('unasked'), ping('asked')], [pong('asked')]),
    pinged(ten),
    pinged(ten, 1),
  ]),
  ...section('3', [
    ends(1002, [text('x', { rsv: 1 })]),
    ...DELIVERIES.map((delivery, at) => ends(1002, [good, text('x', { rsv: at + 2 }), ping()], [good], delivery)),
    ends(1002, [binary('x', { rsv: 5 })]),
    ends(1002, [binary('x', { rsv: 6 })]),
    ends(1002, [frame(CLOSE, '', { rsv: 7 })]),
  ]),
  ...section('4.1', opcodes(3)),
  ...section('4.2', opcodes(11)),
  ...section('5', [
    ends(1002, [ping('one', MORE), rest('two')]),
    ends(1002, [pong('one', MORE), rest('two')]),
    ...DELIVERIES.map((delivery) => echoes(halves, [whole], delivery)),
    ...DELIVERIES.map((delivery) => echoes(halves.toSpliced(1, 0, ping('p')), [pong('p'), whole], delivery)),
    ...DELIVERIES.map((delivery) => ends(1002, [rest('stray'), good], [], delivery)),
    ...DELIVERIES.map((delivery) => ends(1002, [rest('stray', MORE), good], [], delivery)),
    ends(1002, [...halves, rest('stray', MORE), good], [whole]),
    ...[MORE, {}].map((fin) => ends(1002, [rest('stray', fin), ...halves, rest('stray', fin), ...halves])),
    ends(1002, [text('one', MORE), text('two')]),
    paused('batch'),
    paused('frame'),
  ]),
  ...section('7.1', [
    echoes([good]),
    ...[close(1000), ping(), good].map((after) => ends(1000, [close(1000), after])),
    ends(1000, halves.toSpliced(1, 0, close(1000))),
    ends(1000, [large, good, close(1000), ping()], [large, good]),
  ]),
  ...section('7.3', [
    ends([1000, 1005], [frame(CLOSE)]),
    ends(1002, [frame(CLOSE, 'a')]),
    ...['', 'short', '*'.repeat(123)].map((reason) => ends(1000, [close(1000, reason)])),
    ends(1002, [close(1000, '*'.repeat(124))]),
  ]),
  ...section('7.5', [ends(1007, [close(1000, hex('ce ba ed a0 80'))])]),
  ...section(
    '7.7',
    [...range(1000, 1003), ...range(1007, 1011), 3000, 3999, 4000, 4999].map((code) => ends(code, [close(code)])),
  ),
  ...section(
    '7.9',
    [0, 999, 1004, 1005, 1006, 1016, 1100, 2000, 2999].map((code) => ends(1002, [close(code)])),
  ),
  ...section(
    '7.13',
    [5000, 65_535].map((code) => ends(1002, [close(code)])),
  ),
  ...section('10.1', [echoes(fragments(long, 1300), [long])]),
];
