import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertHas, exitOf, limited } from '../support/app.js';
import { connect, refusal, tcp } from '../support/peers.js';

test('past maxConnections the answer is 503 with Retry-After, until a place is free', async (t) => {
  const { url, ref, logs } = await limited(t, { maxConnections: 1 });
  const peer = await connect(t, url);
  assertHas(await refusal(url), { status: 503, headers: { 'retry-after': '1' } });
  await logs.find(({ cause }) => cause === 'max_connections');
  peer.close();
  await exitOf(ref.connections()[0]);
  await connect(t, url);
});

test('past maxConnectionsPerAddress the answer is 429, for that address alone', async (t) => {
  const { url, logs } = await limited(t, { maxConnectionsPerAddress: 1, trustProxy: ['loopback'] });
  const from = (address) => ({ headers: { 'x-forwarded-for': address } });
  await connect(t, url, from('192.0.2.1'));
  assert.equal((await refusal(url, from('192.0.2.1'))).status, 429);
  await connect(t, url, from('192.0.2.2'));
  await logs.find(({ cause }) => cause === 'max_connections_per_address');
});

test('a handshake that dawdles is dropped, whether it drips or says nothing', async (t) => {
  const { port } = await limited(t, { handshakeTimeout: 50 });
  const [silent, dripping] = [await tcp(t, port), await tcp(t, port)];
  dripping.write('GET / HTTP/1.1\r\nX: ');
  const drip = setInterval(() => dripping.write('a'), 5);
  t.after(() => clearInterval(drip));
  await Promise.all([silent.gone, dripping.gone]);
  assert.doesNotMatch(Buffer.concat(dripping.chunks.items).toString(), /101/);
});
