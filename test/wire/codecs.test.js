import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decode, encode } from '@msgpack/msgpack';
import { binary, json, text } from 'sockvisor';
import { drive } from 'sockvisor/testing';
import * as v from 'valibot';
import { z } from 'zod';
import { assertHas, echo, recorder, serve } from '../support/app.js';
import { connect } from '../support/peers.js';

test('with no codec, text is a string and binary a Buffer, and other values go as JSON', async (t) => {
  const { url } = await serve(t, {
    message(conn, data) {
      conn.send({ string: typeof data === 'string', buffer: Buffer.isBuffer(data) });
      conn.send(data, { binary: typeof data === 'string' });
    },
  });
  const peer = await connect(t, url);
  peer.send('é');
  peer.send(Buffer.from('b'));
  assert.deepEqual(await peer.messages.reach(4), [
    '{"string":true,"buffer":false}',
    Buffer.from('é'),
    '{"string":false,"buffer":true}',
    'b',
  ]);
});

test('typed arrays and ArrayBuffers go as their bytes', async (t) => {
  const { buffer } = Uint8Array.of(1, 2, 3, 4);
  const { url } = await serve(t, { open: (conn) => (conn.send(buffer), conn.send(new Uint16Array(buffer, 2))) });
  assert.deepEqual(await (await connect(t, url)).messages.reach(2), [Buffer.of(1, 2, 3, 4), Buffer.of(3, 4)]);
});

test('a custom codec works both ways', async (t) => {
  const { url } = await serve(t, { codec: { encode, decode }, message: (conn, { n }) => conn.send({ n: n + 1 }) });
  assert.deepEqual(decode(await (await connect(t, url)).ask(encode({ n: 1 }))), { n: 2 });
});

for (const [name, schema] of Object.entries({
  zod: z.object({ n: z.number(), unit: z.string().default('m') }),
  valibot: v.object({ n: v.number(), unit: v.optional(v.string(), 'm') }),
})) {
  test(`a ${name} schema shapes good messages, and sends bad ones to error`, async (t) => {
    const error = (conn, { code, message }) => conn.send({ code, message });
    const peer = await connect(t, (await serve(t, { ...echo, codec: json(schema), error })).url);
    assertHas(JSON.parse(await peer.ask('{"n":"1"}')), { code: 'DECODE_FAILED', message: /n: / });
    assert.equal(await peer.ask('{"n":1}'), '{"n":1,"unit":"m"}');
  });
}

for (const [name, codec, bad] of [
  ['binary for text()', text(), Buffer.of(1)],
  ['text for binary()', binary(), 'a'],
  ['broken JSON', json(), '{'],
  ['JSON nested too deep', json(), '['.repeat(257) + ']'.repeat(257)],
  ['a decode that throws undefined', { encode: String, decode: () => Promise.reject() }, 'a'],
]) {
  test(`${name} closes with 1007, drops what follows, and is no crash`, async (t) => {
    const seen = recorder();
    const note = (_, what) => seen.push(what);
    const { url, errors } = await serve(t, { codec, message: note, close: note });
    const peer = await connect(t, url);
    peer.send(bad);
    peer.send('1');
    assert.equal((await peer.closed).code, 1007);
    assertHas(await seen.reach(1), [{ code: 1007, cause: 'decode' }]);
    assert.deepEqual(errors(), []);
  });
}

test('brackets inside strings, and wide documents, are not taken for depth', async (t) => {
  const peer = await connect(t, (await serve(t, { ...echo, codec: json() })).url);
  for (const value of [`\\"${'['.repeat(1000)}`, Array(1000).fill([{}])]) {
    assert.equal(await peer.ask(JSON.stringify(value)), JSON.stringify(value));
  }
});

test('a value that cannot be encoded throws to the sender, and the connection lives', async (t) => {
  const { ref, url } = await serve(t, echo);
  const peer = await connect(t, url);
  const circular = {};
  circular.self = circular;
  for (const value of [circular, 1n, undefined]) {
    assert.throws(() => ref.connections()[0].send(value), { code: 'ENCODE_FAILED' });
  }
  assert.equal(await peer.ask('hi'), 'hi');
});

test('bytes that are not UTF-8 cannot be sent as text', async (t) => {
  const { ref, url } = await serve(t, echo);
  const peer = await connect(t, url);
  assert.throws(() => ref.connections()[0].send(Buffer.of(0xff), { binary: false }), { code: 'ENCODE_FAILED' });
  assert.equal(await peer.ask('hi'), 'hi');
});

test('json({ in, out }) checks both ways, and sends what the schema makes of a value', async (t) => {
  const codec = json({ in: z.object({ n: z.number() }), out: z.object({ name: z.string() }) });
  const handler = {
    codec,
    open: (conn) => conn.follow('r'),
    message: (conn, { n }) => conn.send(n === 1 ? { name: 'ann', password: 'hunter2' } : { nmae: 'ann' }),
    error: (conn, { issues }) => conn.send({ name: issues[0].path[0] }),
  };
  const driver = await drive(handler, { journal: { rooms: ['r'] }, codec: json() });
  t.after(driver.stop);
  for (const n of [1, 'two']) await driver.send({ n });
  for (const data of [{ name: 'bob', password: 'x' }, { wrong: true }]) await driver.app.append('r', data);
  await driver.send({ n: 3 });
  assert.deepEqual(
    driver.messages.map(({ data, gap, ...rest }) => data ?? gap ?? rest),
    [{ name: 'ann' }, { name: 'n' }, { name: 'bob' }, true],
  );
  assert.match(driver.crashes[0].message, /cannot be encoded: name: /);
  assert.deepEqual([json({ out: z.string() }).decode('1'), json({ in: z.string() }).encode(1)], [1, '1']);
  assert.throws(() => json({ in: z.string(), uot: z.string() }), { message: /uot is not an option/ });
  assert.throws(() => json({ out: {} }), { message: /out must be a Standard Schema/ });
});
