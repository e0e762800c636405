import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { join } from 'node:path';
import test from 'node:test';
import { server, start } from 'sockvisor';
import { WebSocketServer } from 'ws';
import { assertHas, boot, echo, gate, serve, until } from '../support/app.js';
import { connect, fetched, listen, refusal } from '../support/peers.js';
import { certificate, needsProgram, scratch } from '../support/programs.js';

const needsOpenssl = needsProgram('openssl');
const says = (text) => ({ message: (conn) => conn.send(text) });

test('a certificate is replaced under live connections, and a bad one changes nothing', needsOpenssl, async (t) => {
  const [first, second] = [certificate(t, 'first'), certificate(t, 'second')];
  const { url, ref } = await serve(t, echo, { tls: { key: first.key, cert: first.cert } });
  const nameServed = async () =>
    (await connect(t, url, { ca: [first.cert, second.cert] }))._socket.getPeerCertificate().subject.CN;
  const early = await connect(t, url, { ca: first.cert });
  assert.throws(() => ref.setCertificate({ key: first.key, cert: second.cert }), { code: 'INVALID_ARGUMENT' });
  assert.equal(await nameServed(), 'first');
  ref.setCertificate({ key: second.key, cert: second.cert });
  assert.deepEqual([await nameServed(), await early.ask('hi')], ['second', 'hi']);
  await ref.kill();
  await until(async () => (await ref.status()).phase === 'running');
  assert.equal(await nameServed(), 'second');
});

test("Node's TLS and HTTP options pass through", needsOpenssl, async (t) => {
  const { key, cert } = certificate(t);
  const { url } = await serve(t, echo, {
    tls: { key, cert, requestCert: true, ca: cert },
    http: { maxHeaderSize: 999 },
  });
  await assert.rejects(connect(t, url, { ca: cert }));
  assert.equal(await (await connect(t, url, { ca: cert, key, cert })).ask('hi'), 'hi');
  assert.equal((await refusal(url, { ca: cert, key, cert, headers: { big: 'x'.repeat(1000) } })).status, 431);
});

test('a Unix socket serves, and neither a live socket nor a file is taken for a stale one', async (t) => {
  const socketPath = join(scratch(t), 'ws.sock');
  await serve(t, echo, { port: undefined, socketPath });
  const second = (path) => start(server({ id: 'ws', socketPath: path, handler: echo }), { logger: false });
  await assert.rejects(second(socketPath), /is in use/);
  assert.equal(await (await connect(t, `ws+unix://${socketPath}`)).ask('hi'), 'hi');
  writeFileSync(`${socketPath}.txt`, 'mine');
  await assert.rejects(second(`${socketPath}.txt`), /is in use/);
});

test('reusePort shares a port where Node can, and warns where it cannot', async (t) => {
  const { port, logs } = await serve(t, echo, { reusePort: true });
  const second = serve(t, echo, { port, reusePort: true });
  if (logs.items.some(({ msg }) => /reusePort has no effect/.test(msg))) await assert.rejects(second, /is in use/);
  else assert.equal((await second).port, port);
});

test('endpoints share an HTTP server with a foreign listener, and leave it running', async (t) => {
  const http = createServer((_, response) => response.end('theirs'));
  const foreign = new WebSocketServer({ noServer: true });
  http.on('upgrade', (request, socket, head) => {
    if (request.url === '/c')
      foreign.handleUpgrade(request, socket, head, (ws) => ws.on('message', () => ws.send('c')));
  });
  const port = await listen(t, http);
  const { app } = await boot(
    t,
    ['a', 'b'].map((id) => server({ id, server: http, path: `/${id}`, handler: says(id) })),
  );
  const peers = await Promise.all(['a', 'b?x=1', 'c'].map((path) => connect(t, `ws://127.0.0.1:${port}/${path}`)));
  assert.deepEqual(await Promise.all(peers.map((peer) => peer.ask('?'))), ['a', 'b', 'c']);
  await assert.rejects(app.ref('/app').startChild(server({ id: 'x', server: http, path: '/a', handler: {} })), /takes/);
  await app.stop();
  assert.deepEqual([await peers[2].ask('?'), (await fetched(port, '/')).body], ['c', 'theirs']);
  assert.equal(http.listenerCount('upgrade'), 1);
});

test("it attaches to the user's https server before that listens", needsOpenssl, async (t) => {
  const { key, cert } = certificate(t);
  const https = createSecureServer({ key, cert });
  const { app } = await boot(t, server({ id: 'ws', server: https, path: '/ws', handler: echo }));
  await listen(t, https);
  const { url } = app.ref('/ws').address();
  assert.equal(await (await connect(t, url, { ca: cert })).ask('hi'), 'hi');
  assert.equal((await refusal(`${url}x`, { ca: cert })).status, 404);
});

test('health is 200, and 503 while draining', async (t) => {
  const [stopping, release] = [gate(), gate()];
  const { app, url, port } = await serve(t, { terminate: () => (stopping.open(), release) });
  await connect(t, url);
  assertHas([await fetched(port, '/health'), await fetched(port, '/')], [{ status: 200 }, { status: 426 }]);
  const stopped = app.stop();
  await stopping;
  assert.equal((await fetched(port, '/health')).status, 503);
  release.open();
  await stopped;
});

test('onRequest answers the rest, and its throw is a 500 that leaks nothing', async (t) => {
  const { port } = await serve(t, echo, {
    async onRequest({ url }, response) {
      if (url === '/bad') throw new Error('secret');
      response.end(url);
    },
  });
  assert.deepEqual(await fetched(port, '/bad'), { status: 500, body: 'Internal server error.\n' });
  assert.deepEqual(await fetched(port, '/page'), { status: 200, body: '/page' });
});

for (const [how, fail] of Object.entries({
  errs: (http) => http.emit('error', new Error('accept failed')),
  'is closed': (http) => http.close(),
})) {
  test(`a listener that ${how} listens again, and its connections stay`, async (t) => {
    const http = gate();
    const { url, ref } = await serve(t, { ...echo, open: (conn) => http.open(conn.socket.server) });
    const peer = await connect(t, url);
    fail(await http);
    await until(async () => (await ref.status()).listenerRestarts === 1);
    assert.deepEqual([await peer.ask('old'), await (await connect(t, url)).ask('new')], ['old', 'new']);
  });
}
