import assert from 'node:assert/strict';
import test from 'node:test';
import { client, json, pool, server, start, text } from 'sockvisor';
import { drive } from 'sockvisor/testing';
import * as v from 'valibot';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { echo, serve } from '../support/app.js';
import { connect } from '../support/peers.js';

const url = 'ws://127.0.0.1:1';
const serving = (options) => server({ id: 's', port: 0, handler: {}, ...options });
const dialling = (options) => client({ id: 'c', url, handler: {}, ...options });
const refused = (spec, message) =>
  assert.rejects(
    start(spec, { logger: false }).then((app) => app.stop()),
    { code: 'INVALID_SPEC', message },
  );

test('an option of ws or Socket.IO, or one in the wrong place, leads to ours', async () => {
  for (const [spec, message] of [
    [serving({ cors: {} }), /^\/s: cors is not an option\. Use origins/],
    [serving({ maxPayload: 1 }), /Use maxMessageSize/],
    [serving({ permessageDeflate: true }), /Use compression/],
    [serving({ verifyClient() {} }), /authenticate callback/],
    [serving({ pingInterval: 1 }), /Use heartbeat: \{ interval \}/],
    [serving({ noServer: true }), /as server, with a path/],
    [serving({ cert: '' }), /Move it into tls/],
    [serving({ codec: json() }), /Move it into handler/],
    [serving({ handler: { onmessage() {} } }), /handler\.onmessage .* message callback/],
    [serving({ handler: { schema: z.string() } }), /json\(schema\)/],
    [serving({ heartbeat: { pingTimeout: 1 } }), /Use timeout/],
    [serving({ compression: { serverNoContextTakeover: true } }), /Use contextTakeover: false/],
    [dialling({ handshakeTimeout: 1 }), /Use connectTimeout/],
    [dialling({ reconnect: { retries: 1 } }), /Use maxAttempts/],
    [pool({ id: 'p', size: 1, client: { url, handler: {}, reconnectionDelay: 1 } }), /client\.recon.*minDelay/],
  ]) {
    await refused(spec, message);
  }
});

test('a slip of the fingers gets a guess, and another word gets the list', async () => {
  const slips = {
    hots: 'host',
    tsl: 'tls',
    max_connections: 'maxConnections',
    HEARTBEAT: 'heartbeat',
    orgins: 'origins',
  };
  for (const [key, meant] of Object.entries(slips)) await refused(serving({ [key]: 1 }), RegExp(`mean ${meant}\\?$`));
  for (const key of ['pool', 'ip', 'sender', 'root', 'ttl', 'retries', 'toString']) {
    await refused(serving({ [key]: 1 }), /is not an option\. Use id, name, /);
  }
});

test('a schema given as a codec is refused, with the way to wrap it', async (t) => {
  const standard = { '~standard': { version: 1, vendor: 'own', validate: (value) => ({ value }) } };
  const shape = z.object({ type: z.literal('a') });
  const schemas = [
    ...[shape, shape.optional(), shape.transform(String), z.lazy(() => shape), z.array(shape), z.number()],
    ...[z.discriminatedUnion('type', [shape]), mini.object({}), v.object({}), v.string()],
    ...[standard, Object.assign(() => {}, standard)],
  ];
  const message = /codec is a schema, not a codec\. Wrap it: json\(schema\)\.$/;
  for (const codec of schemas) await refused(serving({ handler: { codec } }), message);
  await assert.rejects(drive(echo, { codec: shape }), { message });
  await assert.rejects((await serve(t, echo)).ref.swap({ codec: shape }), { message });
});

test('a zod schema that starts from text is a codec', async (t) => {
  const parsing = z.codec(z.string(), z.object({ n: z.number() }), { decode: JSON.parse, encode: JSON.stringify });
  for (const codec of [parsing, z.string()]) {
    const { url } = await serve(t, { ...echo, codec });
    assert.equal(await (await connect(t, url)).ask('{"n":1}'), '{"n":1}');
  }
});

test('what is nearly a codec is told what it lacks', async () => {
  for (const [codec, message] of [
    [json, /Call it: json\(\)\.$/],
    [text, /Call it: text\(\)\.$/],
    ['json', /Import json from sockvisor/],
    [JSON, /Import json from sockvisor/],
    [JSON.parse, /give it as decode/],
    [{ decode: JSON.parse }, /Add encode\.$/],
    [{ type: 'object' }, /json\(schema\) with a Standard Schema/],
  ]) {
    await refused(serving({ handler: { codec } }), message);
  }
});
