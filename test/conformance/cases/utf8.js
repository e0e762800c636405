// Section 6: text must be UTF-8.
import { echoes, ends, fragments, hex, MORE, range, rest, section, text } from '../script.js';

const WORD = hex('ceba e1bdb9 cf83 cebc ceb5');
const good = (data) => echoes([text(typeof data === 'number' ? String.fromCodePoint(data) : data)]);
const bad = (data) => ends(1007, [text(typeof data === 'string' ? hex(data) : data)]);
const inBytes = (data) => echoes(fragments(text(data), 1), [text(data)]);

const surrogate = Buffer.concat([WORD, hex('eda080'), Buffer.from('edited')]);
const tooHigh = Buffer.concat([WORD, hex('f4908080'), Buffer.from('edited')]);
const inParts = (a, b) => [
  text(tooHigh.subarray(0, a), MORE),
  rest(tooHigh.subarray(a, b), MORE),
  rest(tooHigh.subarray(b)),
];

const SHORT = ['c0', 'e080', 'f08080', 'f8808080', 'fc80808080', 'df', 'efbf', 'f7bfbf', 'fbbfbfbf', 'fdbfbfbfbf'];
const HIGH = ['eda080', 'edadbf', 'edae80', 'edafbf'];
const leads = (from, to) => Buffer.from(range(from, to).flatMap((byte) => [byte, 0x20]));

export default [
  ...section('6.1', [
    good(''),
    echoes([text('', MORE), rest('', MORE), rest('')], [text('')]),
    echoes([text('', MORE), rest('middle', MORE), rest('')], [text('middle')]),
  ]),
  ...section('6.2', [
    good('größe µ'),
    echoes([text('grö', MORE), rest('ße')], [text('größe')]),
    inBytes('größe µ'),
    inBytes(WORD),
  ]),
  ...section('6.3', [bad(surrogate), ends(1007, fragments(text(surrogate), 1))]),
  // Not strict: bad text is noticed at the end of its message, as ws's parser does.
  ...section('6.4', [
    ends(1007, inParts(11, 15), [], 'frame'),
    ends(1007, inParts(12, 13), [], 'frame'),
    ends(1007, [text(tooHigh)], [], 11),
    ends(1007, [text(tooHigh)], [], 1),
  ]),
  ...section('6.5', ['a$b', 'a¢b', 'a€b', 'a𤭢b', WORD].map(good)),
  ...section(
    '6.6',
    range(1, 11).map((size) => ([2, 5, 7, 9, 11].includes(size) ? good : bad)(WORD.subarray(0, size))),
  ),
  ...section('6.7', [0, 0x80, 0x800, 0x10000].map(good)),
  ...section('6.8', ['f888808080', 'fc8480808080'].map(bad)),
  ...section('6.9', [0x7f, 0x7ff, 0xffff, 0x10ffff].map(good)),
  ...section('6.10', ['f7bfbfbf', 'fbbfbfbfbf', 'fdbfbfbfbfbf'].map(bad)),
  ...section('6.11', [...[0xd7ff, 0xe000, 0xfffd, 0x10ffff].map(good), bad('f4908080')]),
  ...section(
    '6.12',
    ['80', 'bf', ...range(2, 6).map((size) => Buffer.alloc(size, '80bf', 'hex')), Buffer.from(range(0x80, 0xbe))].map(
      bad,
    ),
  ),
  ...section(
    '6.13',
    [leads(0xc0, 0xde), leads(0xe0, 0xee), leads(0xf0, 0xf6), leads(0xf8, 0xfa), leads(0xfc, 0xfc)].map(bad),
  ),
  ...section('6.14', SHORT.map(bad)),
  ...section('6.15', [bad(SHORT.join(''))]),
  ...section('6.16', ['fe', 'ff', 'fefeffff'].map(bad)),
  ...section('6.17', ['c0af', 'e080af', 'f08080af', 'f8808080af', 'fc80808080af'].map(bad)),
  ...section('6.18', ['c1bf', 'e09fbf', 'f08fbfbf', 'f887bfbfbf', 'fc83bfbfbfbf'].map(bad)),
  ...section('6.19', ['c080', 'e08080', 'f0808080', 'f880808080', 'fc8080808080'].map(bad)),
  ...section('6.20', [...HIGH, 'edb080', 'edbe80', 'edbfbf'].map(bad)),
  ...section('6.21', HIGH.flatMap((high) => [`${high}edb080`, `${high}edbfbf`]).map(bad)),
  ...section(
    '6.22',
    range(0, 16).flatMap((plane) => [0xfffe, 0xffff].map((end) => good(plane * 0x10000 + end))),
  ),
  ...section('6.23', range(0xfff9, 0xffff).map(good)),
];
