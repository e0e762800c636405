import assert from 'node:assert/strict';
import { connect } from 'node:net';
import test from 'node:test';
import { serve } from '../support/app.js';
import { HANDSHAKE } from '../support/peers.js';
import { CASES, limitsOn, MODELLED, SUBJECT } from './suite.js';
import { acceptOf, readHead, Tester } from './tester.js';

const { handler, ...options } = SUBJECT;
const withHeader = (line) => HANDSHAKE.replace(/\r\n$/, `${line}\r\n\r\n`);
const offering = (offers) => withHeader(`Sec-WebSocket-Extensions: ${offers}`);
const agreedIn = (head) => /sec-websocket-extensions: (.*)/i.exec(head)?.[1];

async function ask(t, port, request) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  t.after(() => socket.destroy());
  socket.write(request);
  return [await readHead(socket), socket];
}

test('the server conforms', async (t) => {
  assert.equal(new Set(MODELLED.map(({ id }) => id)).size, 517);
  const { port, errors } = await serve(t, handler, options);
  for (const { id, run, deflate } of CASES) {
    await t.test(id, async (t) => {
      const offers = deflate?.map(
        (each) => `${limitsOn('server', each)}; client_no_context_takeover; client_max_window_bits`,
      );
      const [head, socket] = await ask(t, port, offers ? offering(offers.join(', ')) : HANDSHAKE);
      if (deflate)
        assert.ok(
          limitsOn('server', deflate[0])
            .split('; ')
            .every((part) => head.includes(part)),
        );
      await run(new Tester(socket, true, agreedIn(head)));
    });
  }
  assert.deepEqual(errors(), []);
});

test('the server refuses a bad handshake, and takes an unusual one', async (t) => {
  const { port } = await serve(t, handler, options);
  const cases = [
    [HANDSHAKE.replace('GET', 'POST'), 405],
    [HANDSHAKE.replace('HTTP/1.1', 'HTTP/1.0'), 400],
    [HANDSHAKE.replace('websocket', 'h2c'), 400],
    [HANDSHAKE.replace(/Connection: .*\r\n/, ''), 426],
    [HANDSHAKE.replace(/Sec-WebSocket-Key: .*\r\n/, ''), 400],
    [HANDSHAKE.replace('dGhl', ''), 400],
    [withHeader('Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ=='), 400],
    [HANDSHAKE.replace('13', '8'), 426],
    [withHeader('Sec-WebSocket-Protocol: a b'), 400],
    [offering('permessage-deflate; ;'), 400],
    ['\x16\x03\x01 nonsense\r\n\r\n', 400],
    [HANDSHAKE.replace('websocket', 'WebSocket').replace(': Upgrade', ': keep-alive, upgrade'), 101],
  ];
  for (const [request, status] of cases)
    assert.match((await ask(t, port, request))[0], new RegExp(`^HTTP/1.1 ${status}`), request);
  assert.ok((await ask(t, port, HANDSHAKE))[0].includes(acceptOf('dGhlIHNhbXBsZSBub25jZQ==')));
});

test('the server declines an offer with bad parameters, and takes the next', async (t) => {
  const { port } = await serve(t, handler, options);
  const bad = ['unknown', 'server_max_window_bits', 'server_max_window_bits=7', 'client_max_window_bits=16'];
  bad.push('server_no_context_takeover=1', 'server_no_context_takeover; server_no_context_takeover');
  for (const params of bad) {
    const [head] = await ask(t, port, offering(`permessage-deflate; ${params}`));
    assert.deepEqual([head.slice(9, 12), agreedIn(head)], ['101', undefined], params);
    const [second] = await ask(t, port, offering(`x-other, permessage-deflate; ${params}, permessage-deflate`));
    assert.equal(agreedIn(second), 'permessage-deflate');
  }
});
