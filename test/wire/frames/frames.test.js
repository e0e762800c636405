import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import test from 'node:test';
import fc from 'fast-check';
import { clientHandshake, Decoder, deflate, Encoder, serverHandshake } from 'sockvisor/frames';
import { assertHas, recorder } from '../../support/app.js';
import { connect, frame, listen, upstream } from '../../support/peers.js';

/** A second extension: it flips the bits that the client chose, under RSV2. */
function flip(bits) {
  const transform = (params) => {
    const apply = (payload) => payload.map((byte) => byte ^ Number(params.bits));
    return { rsv: 2, encode: apply, decode: apply };
  };
  return {
    name: 'x-flip',
    offer: () => ({ bits: `${bits}` }),
    accept: (offer) => ({ answer: offer, transform: transform(offer) }),
    confirm: transform,
  };
}

function parsed({ status, response }) {
  const lines = `${response}`.split('\r\n\r\n')[0].split('\r\n').slice(1);
  return { statusCode: status, headers: Object.fromEntries(lines.map((line) => line.split(': '))) };
}

function shake(options) {
  const client = clientHandshake(options);
  const server = serverHandshake({ method: 'GET', headers: client.headers }, options);
  return [client.confirm(parsed(server)), server.agreement];
}

const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((each) => Buffer.from(each));
const message = fc.oneof(
  fc.tuple(fc.string({ unit: 'binary' }), fc.nat(40)).map(([text, n]) => ({ type: 'text', data: text.repeat(n) })),
  bytes(300).map((data) => ({ type: 'binary', data })),
);
const control = fc.tuple(fc.constantFrom('ping', 'pong'), bytes(125)).map(([type, data]) => ({ type, data }));
const cuts = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });

function decodeInPieces(decoder, wire, sizes) {
  const decoded = [];
  for (let at = 0, n = 0; at < wire.length; n++) {
    decoded.push(...decoder.decode(wire.subarray(at, (at += sizes[n % sizes.length]))));
  }
  return decoded;
}

test('however the bytes are cut, the same messages come out', () => {
  const extensions = fc.shuffledSubarray([
    deflate({ threshold: 8 }),
    deflate({ threshold: 0, windowBits: 9 }),
    flip(5),
  ]);
  const steps = fc.array(fc.tuple(message, fc.option(fc.integer({ min: 1, max: 99 }), { nil: undefined }), control));
  const property = fc.property(extensions, fc.boolean(), steps, cuts, (extensions, fromClient, steps, sizes) => {
    const ends = shake({
      extensions: extensions.filter(({ name }, at) => extensions.findIndex((e) => e.name === name) === at),
    });
    const [encoder, decoder] = [new Encoder(ends[+!fromClient]), new Decoder(ends[+fromClient])];
    const last = { type: 'close', code: 4000, reason: 'bye' };
    const frames = steps.flatMap(([sent, fragmentSize, between]) =>
      encoder.encode(sent, { fragmentSize }).toSpliced(-1, 0, ...encoder.encode(between)),
    );
    const wire = Buffer.concat([...frames, ...encoder.encode(last), Buffer.from('ignored')]);
    const copy = Buffer.from(wire);
    assert.deepEqual(decodeInPieces(decoder, wire, sizes), [
      ...steps.flatMap(([sent, , between]) => [between, sent]),
      last,
    ]);
    assert.deepEqual(wire, copy);
  });
  fc.assert(property, { seed: 6455, numRuns: 300 });
});

test('however spoilt bytes are cut, the same comes out, and nothing throws', () => {
  const wire = Buffer.concat(['one', 'twö', 'x'.repeat(200)].map((text) => frame(text)));
  const property = fc.property(fc.nat(30), fc.nat(255), cuts, (at, byte, sizes) => {
    const decoded = (pieces) =>
      decodeInPieces(new Decoder(shake({ extensions: [deflate()] })[1]), Buffer.from(wire.with(at, byte)), pieces).map(
        ({ error, ...rest }) => ({ ...rest, kind: error?.code }),
      );
    assert.deepEqual(decoded(sizes), decoded([wire.length]));
  });
  fc.assert(property, { seed: 6455, numRuns: 500 });
});

test('a violation comes after the good messages before it, with its close code', () => {
  const [client, server] = shake({ extensions: [deflate()] });
  const cases = [
    [frame('x', { mask: false }), 1002],
    [frame([0xc0, 0xaf]), 1007],
    [frame([0x03, 0xe8, 0xff], { opcode: 8 }), 1007],
    [frame([0xff, 0xff], { rsv1: true }), 1007],
    [frame('', { opcode: 9, rsv1: true }), 1002],
    [Buffer.from([0xa1, 0x80, 0, 0, 0, 0]), 1002],
    [frame('x'.repeat(101)), 1009],
    [new Encoder(client).encode({ type: 'text', data: 'x'.repeat(5000) })[0], 1009],
  ];
  for (const [bad, code] of cases) {
    const decoder = new Decoder({ ...server, maxMessageSize: 100 });
    assertHas(decoder.decode(Buffer.concat([frame('ok'), bad, frame('late')])), [
      { data: 'ok' },
      { type: 'violation', code },
    ]);
    assert.deepEqual(decoder.decode(frame('later')), []);
  }
});

test('a handshake that is wrong is refused at either end, and so is a frame that may not be sent', () => {
  const client = clientHandshake({ protocols: ['a'] });
  assertHas(serverHandshake({ method: 'POST', headers: client.headers }), { status: 405, agreement: undefined });
  const answer = parsed(serverHandshake({ method: 'GET', headers: client.headers }, { protocols: ['b', 'a'] }));
  assert.equal(client.confirm(answer).protocol, 'a');
  assert.throws(() => clientHandshake({ protocols: ['a'] }).confirm(answer), { code: 'PROTOCOL_ERROR' });
  answer.headers['sec-websocket-extensions'] = 'x-flip';
  assert.throws(() => client.confirm(answer), /not as offered/);
  assert.throws(() => new Encoder({ role: 'server' }).encode({ type: 'ping', data: Buffer.alloc(126) }), /at most 125/);
});

const LONG = 'the same words again '.repeat(100);

test('as a server it talks to ws, compressed', async (t) => {
  const http = createServer().on('upgrade', (request, socket) => {
    const { response, agreement } = serverHandshake(request, { extensions: [flip(1), deflate()] });
    const [encoder, decoder] = [new Encoder(agreement), new Decoder(agreement)];
    socket.write(response);
    socket.on('data', (chunk) =>
      socket.write(Buffer.concat(decoder.decode(chunk).flatMap((each) => encoder.encode(each)))),
    );
  });
  const peer = await connect(t, `ws://127.0.0.1:${await listen(t, http)}`);
  for (let n = 0; n < 3; n++) assert.equal(await peer.ask(LONG + n), LONG + n);
  assert.ok(peer._socket.bytesRead < LONG.length);
});

test('as a client it talks to ws, compressed and in fragments', async (t) => {
  const { port } = await upstream(t, (peer) => peer.on('message', (data) => peer.send(`${data}`)), {
    perMessageDeflate: true,
  });
  const handshake = clientHandshake({ extensions: [deflate()] });
  const [response, socket] = await once(get({ host: '127.0.0.1', port, headers: handshake.headers }), 'upgrade');
  const agreement = handshake.confirm(response);
  const [encoder, decoder, heard] = [new Encoder(agreement), new Decoder(agreement), recorder()];
  socket.on('error', () => {}).on('data', (chunk) => decoder.decode(chunk).forEach(heard.push));
  for (let n = 0; n < 3; n++) {
    socket.write(Buffer.concat(encoder.encode({ type: 'text', data: LONG + n }, { fragmentSize: 7 })));
    assert.deepEqual(await heard.next(), { type: 'text', data: LONG + n });
  }
  assert.ok(socket.bytesWritten < LONG.length);
});
