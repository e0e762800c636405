// If one of these fails after an update of ws, src/wire/ws-internals.ts must follow that release.
import assert from 'node:assert/strict';
import test from 'node:test';
import { promisify } from 'node:util';
import {
  extension,
  ExtensibleParser,
  Parser,
  PerMessageDeflate,
  QuickParser,
  subprotocol,
} from '../../dist/src/wire/ws-internals.js';
import { frame } from '../support/peers.js';

function listener() {
  const heard = [];
  const hear = (...args) => heard.push(args.map(String));
  return { heard, parsedMessage: hear, parsedControl: hear, parsedClose: hear };
}

test("ws's Receiver parses within write, and reports through emit", () => {
  const own = listener();
  const frames = [frame('hi'), frame('p', { opcode: 9 }), frame([3, 232, 65], { opcode: 8 })];
  new Parser(own, true, 100).parse(Buffer.concat(frames), () => {});
  assert.deepEqual(own.heard, [
    ['hi', 'false'],
    ['ping', 'p'],
    ['1000', 'A'],
  ]);
});

test("ws's Receiver has the error codes that close codes are chosen by", () => {
  const codeFor = (bytes, limit = 100) => {
    let code;
    new Parser(listener(), true, limit).parse(bytes, (error) => (code = error?.code));
    return code;
  };
  assert.equal(codeFor(frame('x'.repeat(101))), 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH');
  assert.equal(codeFor(frame([0xff])), 'WS_ERR_INVALID_UTF8');
  const crumbs = Array.from({ length: 17_000 }, (_, n) => frame('x', { opcode: n ? 0 : 1, fin: false }));
  assert.equal(codeFor(Buffer.concat(crumbs), 2 ** 20), 'WS_ERR_TOO_MANY_BUFFERED_PARTS');
});

test("a frame's agreed reserved bits are taken off before ws's Receiver sees them", () => {
  const own = listener();
  const parser = new ExtensibleParser(own, false, 100, 0x20);
  parser.parse(Buffer.from([0x81, 1, 64, 0xa1, 1, 65]), assert.ifError);
  assert.deepEqual(
    [own.heard, parser.reserved],
    [
      [
        ['@', 'false'],
        ['A', 'false'],
      ],
      0x20,
    ],
  );
});

test("ws's Receiver keeps _fragmented and _mask, and takes a payload through consume", () => {
  const own = listener();
  const long = 'é'.repeat(40_000);
  const frames = [
    frame('quick'),
    frame('a', { fin: false }),
    frame('b', { opcode: 0 }),
    frame(long),
    frame('c', { fin: false }),
    frame('d'),
  ];
  let error;
  const tookMessage = (data) => own.heard.push(data);
  new QuickParser({ ...own, tookMessage }, true, 2 ** 20).parse(Buffer.concat(frames), (thrown) => (error ??= thrown));
  assert.deepEqual([own.heard, error.code], [['quick', ['ab', 'false'], [long, 'false']], 'WS_ERR_INVALID_OPCODE']);
});

test('ws exports PerMessageDeflate and its header parsers', async () => {
  const [client, server] = [false, true].map((isServer) => new PerMessageDeflate({ isServer }));
  const header = (params) => extension.parse(extension.format({ d: [params] })).d;
  client.accept(header(server.accept(header(client.offer()))));
  const packed = await promisify(client.compress).call(client, Buffer.from('hello'), true);
  assert.equal(`${await promisify(server.decompress).call(server, packed, true)}`, 'hello');
  for (const each of [client, server]) each.cleanup();
  assert.deepEqual([...subprotocol.parse('a, b')], ['a', 'b']);
});
