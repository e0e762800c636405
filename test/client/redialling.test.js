import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import test from 'node:test';
import { assertHas, dial, exitOf, gate, recorder, until } from '../support/app.js';
import { freePort, listen, upstream } from '../support/peers.js';

const answer = (head) => `HTTP/1.1 ${head}\r\nContent-Length: 0\r\n\r\n`;
const ofType = (events, wanted) => events.items.filter(({ type }) => type === wanted);
const nowhere = async () => `ws://127.0.0.1:${await freePort()}`;
const SLOW = { reconnect: { minDelay: 60_000, maxDelay: 60_000 } };

test('the delay grows to its maximum, and failures are logged ever more rarely', async (t) => {
  const { events, logs } = await dial(t, await nowhere(), {}, { reconnect: { minDelay: 2, maxDelay: 20, factor: 2 } });
  await events.find(({ type, attempt }) => type === 'redial' && attempt === 12);
  const delays = ofType(events, 'redial').map(({ delay }) => delay);
  assert.ok(delays[0] <= 3 && delays[2] >= 8 && delays.every((delay) => delay <= 20), `${delays}`);
  assert.ok(new Set(delays.slice(4)).size > 1, 'jittered');
  assert.deepEqual(
    logs.items.filter(({ level }) => level >= 40).map(({ attempt }) => attempt),
    [1, 2, 4, 8],
  );
});

test('the count starts afresh only after a link that lasted stableAfter', async (t) => {
  const { url } = await upstream(t, (peer) => peer.close());
  for (const [stableAfter, expected] of [
    [60_000, [1, 2, 3]],
    [0, [1, 1, 1]],
  ]) {
    const attempts = recorder();
    const handler = { retry: (_, { attempt }) => void attempts.push(attempt) };
    await dial(t, url, handler, { reconnect: { minDelay: 1, stableAfter } });
    assert.deepEqual((await attempts.reach(3)).slice(0, 3), expected);
  }
});

test('Retry-After is honoured, in seconds or as a date, and status shows the wait', async (t) => {
  for (const header of ['120', new Date(Date.now() + 125_000).toUTCString()]) {
    const { url } = await upstream(t, undefined, { refuse: () => answer(`503 Busy\r\nRetry-After: ${header}`) });
    const { ref, events } = await dial(t, url);
    await events.find(({ type }) => type === 'redial');
    const status = await ref.status();
    assertHas(status, { phase: 'backoff', attempt: 1, lastFailure: { cause: 'upgrade', status: 503 } });
    assert.ok(status.nextDialIn > 100_000 && status.nextDialIn < 140_000);
  }
});

test('retry can stop at a 401 or a close code, visibly, and go on after a 503', async (t) => {
  const retry = (_, { status, code }) => status !== 401 && code !== 4001;
  const statuses = ['503 Busy', '401 No'];
  const refusing = await upstream(t, undefined, { refuse: () => answer(statuses.shift()) });
  const codes = [1013, 4001];
  const closing = await upstream(t, (peer) => peer.close(codes.shift()));
  for (const [{ url, requests }, lastFailure] of [
    [refusing, { status: 401 }],
    [closing, { code: 4001, cause: 'remote' }],
  ]) {
    const { ref } = await dial(t, url, { retry });
    assert.equal((await exitOf(ref)).type, 'shutdown');
    assertHas(await ref.status(), { phase: 'stopped', lastFailure });
    assert.equal(requests.items.length, 2);
  }
});

test('retry can change the delay, the URL and the headers', async (t) => {
  const { url, requests } = await upstream(t);
  await dial(
    t,
    await nowhere(),
    { retry: async () => ({ delay: 0, url, headers: { b: '2' } }) },
    { ...SLOW, headers: { a: '1' } },
  );
  assertHas((await requests.next()).headers, { a: '1', b: '2' });
});

test('a client that gave up comes back by hand, and 20 toggles leave one socket', async (t) => {
  const port = await freePort();
  const reconnect = { minDelay: 1, maxAttempts: 2 };
  const { app, ref, events } = await dial(t, `ws://127.0.0.1:${port}`, {}, { reconnect });
  await exitOf(ref);
  assert.deepEqual([ofType(events, 'redial').length, ofType(events, 'give_up').length], [2, 1]);
  const { wss } = await upstream(t, undefined, { port });
  for (let n = 0; n < 20; n++) {
    await app.ref('/app').restartChild('feed');
    if (n % 2) await ref.opened();
    await app.ref('/app').terminateChild('feed');
  }
  await app.ref('/app').restartChild('feed');
  await ref.opened();
  await until(() => wss.clients.size === 1);
  assert.equal(ofType(events, 'give_up').length, 1);
});

test("an old attempt's timeout does not touch a later link", async (t) => {
  let dials = 0;
  const { url } = await upstream(t, undefined, { refuse: () => ++dials === 1 && answer('503 Busy') });
  const past = gate();
  const handler = { open: (conn) => conn.after(600), info: () => past.open() };
  const { ref } = await dial(t, url, handler, { connectTimeout: 500 });
  await past;
  assert.deepEqual([ref.connected, dials], [true, 2]);
});

test('a reconnect at the moment the server closes makes one new dial', async (t) => {
  const { url, peers } = await upstream(t);
  const settled = gate();
  const handler = {
    message: (conn) => conn.reconnect(),
    close: (conn) => (conn.reconnect(), conn.after(100)),
    info: () => settled.open(),
  };
  const { ref, events } = await dial(t, url, handler);
  const first = await peers.next();
  first.send('go');
  first.close();
  await Promise.all([settled, peers.next()]);
  await ref.opened();
  assert.deepEqual([peers.items.length, ofType(events, 'redial').length <= 1], [2, true]);
});

test('reconnect cuts a wait short, and a redial keeps the state and spends no budget', async (t) => {
  const { url, peers } = await upstream(t);
  const { ref, events } = await dial(t, url, { init: () => ({ opens: 0 }), open: (conn) => conn.state.opens++ }, SLOW);
  for (let attempt = 1; attempt <= 5; attempt++) {
    await ref.opened();
    (await peers.next()).terminate();
    await events.find((event) => event.type === 'redial' && event.attempt === attempt);
    ref.reconnect();
  }
  await ref.opened();
  assertHas(await ref.status(), { restarts: 0, state: { opens: 6 } });
});

test('close ends the dialling in every phase', async (t) => {
  const sockets = recorder();
  const silent = await listen(
    t,
    createServer((socket) => sockets.push(socket.resume())),
  );
  const places = { connecting: `ws://127.0.0.1:${silent}`, backoff: await nowhere(), open: (await upstream(t)).url };
  for (const [phase, url] of Object.entries(places)) {
    const { ref } = await dial(t, url, {}, SLOW);
    await until(async () => (await ref.status()).phase === phase && sockets.items.length > 0);
    ref.close();
    assert.equal((await exitOf(ref)).type, 'normal');
    assertHas(await ref.status(), { phase: 'stopped', restarts: 0, nextDialIn: null });
  }
  await until(() => sockets.items[0].closed);
});

test('a crash goes to the supervisor, and the backoff carries over the restart', async (t) => {
  const { url } = await upstream(t, (peer) => peer.send('poison'));
  const { ref, events } = await dial(t, url, { message: () => Promise.reject(new Error('bad')) }, SLOW);
  await events.find(({ to }) => to === 'backoff');
  assertHas(await ref.status(), { restarts: 1, attempt: 1, phase: 'backoff' });
});

test('a feed that poisons its handler is mended by a swap, and never troubles the supervisor', async (t) => {
  const { url, peers } = await upstream(t, (peer) => [1, 2, 3, 4, 5].forEach(() => peer.send('poison')));
  const { ref } = await dial(t, url, { message: () => Promise.reject(new Error('bad')) }, { onCrash: 'restart' });
  assert.equal((await (await peers.next()).closed).code, 1011);
  await peers.reach(6);
  const mended = gate();
  await ref.swap({ message: (_, text) => mended.open(text) });
  ref.reconnect();
  assert.equal(await mended, 'poison');
});

test('a feed that answers pings but has gone quiet is redialled as idle', async (t) => {
  const { url } = await upstream(t, (peer) => peer.send('only this'));
  const [failure, ponged] = [gate(), gate()];
  const handler = { pong: () => ponged.open(), retry: (_, heard) => failure.open(heard) };
  const { ref } = await dial(t, url, handler, { ...SLOW, idleTimeout: 200, heartbeat: { interval: 10 } });
  await ponged;
  assert.equal((await failure).cause, 'idle');
  assert.ok((await ref.status()).lastMessageAge >= 199);
});

test("a venue's own ping message keeps the link, until the venue stops answering", async (t) => {
  let answers = 3;
  const { url, peers } = await upstream(t, (peer) => peer.on('message', () => answers-- > 0 && peer.send('pong')));
  const failure = gate();
  let id = 0;
  const heartbeat = { interval: 10, timeout: 500, message: () => ({ ping: ++id }) };
  await dial(t, url, { retry: (_, heard) => (failure.open(heard), false) }, { heartbeat });
  assert.equal((await failure).cause, 'heartbeat');
  assert.deepEqual(
    peers.items[0].messages.items.slice(0, 4),
    [1, 2, 3, 4].map((n) => `{"ping":${n}}`),
  );
});
