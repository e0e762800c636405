import assert from 'node:assert/strict';
import { test } from 'node:test';
import { server, supervisor, worker } from 'sockvisor';
import { assertHas, boot, dial, echo, gate, never, recorder, serve } from '../support/app.js';
import { connect, mute, refusal } from '../support/peers.js';

test('a stop refuses newcomers, finishes the work in flight, and closes with 1001 despite a mute peer', async (t) => {
  const [began, work] = [gate(), gate()];
  const seen = [];
  const { app, url, port } = await serve(
    t,
    {
      message: async (conn) => (began.open(), await work, conn.send('finished')),
      close: (_, { cause }) => seen.push(cause),
      terminate: (_, { type }) => seen.push(`terminate ${type}`),
    },
    { closeTimeout: 300 },
  );
  const [peer, raw] = [await connect(t, url), await mute(t, port)];
  peer.send('request');
  await began;
  const stopped = app.stop();
  await raw.chunks.next();
  assert.equal((await refusal(url)).status, 503);
  work.open();
  assert.equal((await peer.closed).code, 1001);
  assert.deepEqual(peer.messages.items, ['finished']);
  await Promise.all([stopped, raw.gone]);
  assert.deepEqual(seen.sort(), ['shutdown', 'shutdown', 'terminate shutdown', 'terminate shutdown']);
});

test('a stop ends by its deadline, whatever callbacks and peers do', async (t) => {
  const { app, port } = await serve(t, { open: never }, { shutdown: 50, closeTimeout: 3_600_000 });
  const raw = await mute(t, port);
  await app.stop();
  await raw.gone;
  assert.equal(app.tree().phase, 'stopped');
});

test('a stop turns away those who wait for authenticate', async (t) => {
  const asked = gate();
  const { app, url } = await serve(t, { authenticate: () => (asked.open(), never()) });
  const answer = refusal(url);
  await asked;
  await app.stop();
  assert.equal((await answer).status, 503);
});

test('a server that its supervisor restarts closes with 1012, and comes back on its port', async (t) => {
  const children = [worker({ id: 'db', handler: {} }), server({ id: 'ws', port: 0, handler: echo })];
  const { app } = await boot(t, supervisor({ id: 'app', strategy: 'rest_for_one', children }));
  const { url } = app.ref('/app/ws').address();
  for (const restart of [() => app.ref('/app/db').kill(), () => app.ref('/app/ws').kill()]) {
    const peer = await connect(t, url);
    await restart();
    assert.equal((await peer.closed).code, 1012);
    await app.ref('/app').getState();
  }
  assert.equal(await (await connect(t, url)).ask('back'), 'back');
});

test('drain spreads the closes over its window, and serves the rest meanwhile', async (t) => {
  const times = [];
  const { app, url } = await serve(t, { ...echo, close: () => times.push(performance.now()) }, { drain: 500 });
  const peers = [];
  for (let n = 0; n < 50; n++) peers.push(await connect(t, url));
  const began = performance.now();
  const stopped = app.stop();
  await peers[0].closed;
  assert.equal(await Promise.race([peers[49].ask('served'), peers[49].closed]), 'served');
  await stopped;
  times.forEach((time, turn) => assert.ok(time - began >= turn * 10, `close ${turn} came early`));
  assertHas(await Promise.all(peers.map(({ closed }) => closed)), Array(50).fill({ code: 1001 }));
});

test('clients that a stop closes together do not come back together', async (t) => {
  const { app, url } = await serve(t, echo);
  const delays = recorder();
  for (let n = 0; n < 10; n++) {
    const { ref } = await dial(t, url, {}, { reconnect: { minDelay: 10_000 } });
    ref.trace((event) => event.type === 'redial' && delays.push(event.delay));
    await ref.opened();
  }
  await app.stop();
  assert.ok(new Set(await delays.reach(10)).size > 5);
});
