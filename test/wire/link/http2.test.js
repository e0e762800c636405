import assert from 'node:assert/strict';
import test from 'node:test';
import { gate, until } from '../../support/app.js';
import { crowd, serveBoth } from '../../support/http2.js';
import { needsProgram } from '../../support/programs.js';
import { throttle } from '../../support/transports.js';

const needsOpenssl = needsProgram('openssl');

test('a slow stream holds up no other, and a stop closes each with 1001', needsOpenssl, async (t) => {
  const release = gate();
  const handler = { message: (conn, data) => (data.length > 9 ? release : conn.send(data)) };
  const { app, url, dialling } = await serveBoth(t, handler);
  const { refs, failures } = await crowd(t, 2, url, { ...dialling, maxBuffered: Infinity });
  for (let n = 0; n < 20; n++) refs[0].send(Buffer.alloc(2 ** 20));
  await until(async () => (await app.ref('ws').connections()[0].status()).mailbox > 0);
  assert.equal(await refs[1].request('hi'), 'hi');
  release.open();
  await app.stop();
  for (const id of '01') assert.equal((await failures.find((failure) => failure.id === id)).code, 1001);
});

test("one stream's backlog does not fail the heartbeat of another on its connection", needsOpenssl, async (t) => {
  const received = gate();
  const { port, dialling } = await serveBoth(t, { message: () => received.open('received') });
  const relay = await throttle(t, port);
  const { refs, failures } = await crowd(t, 2, `wss://127.0.0.1:${relay.port}`, {
    ...dialling,
    heartbeat: { interval: 50, timeout: 200 },
  });
  relay.set(400_000);
  refs[0].send(Buffer.alloc(800_000));
  assert.equal(await Promise.race([received, failures.next()]), 'received');
  relay.set(Infinity);
});
