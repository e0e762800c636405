import assert from 'node:assert/strict';
import { constants, createSecureServer } from 'node:http2';
import { connect as connectTcp, createServer as createTcpServer } from 'node:net';
import test from 'node:test';
import { client } from 'sockvisor';
import { assertHas, boot, dial, echo, exitOf, recorder, until } from '../support/app.js';
import { launch } from '../support/cli.js';
import { crowd, serveBoth } from '../support/http2.js';
import { freePort, listen, upstream } from '../support/peers.js';
import { certificate, needsProgram, which } from '../support/programs.js';
import { tcpRelay } from '../support/relay.js';

const needsOpenssl = needsProgram('openssl');

test('clients share a connection; a reset ends one, and a GOAWAY with an error all', needsOpenssl, async (t) => {
  const streams = recorder();
  const { url, dialling } = await serveBoth(t, { ...echo, open: (conn) => streams.push(conn.socket) });
  const { refs, opens, failures } = await crowd(t, 3, url, dialling);
  const { session } = streams.items[0];
  streams.items[0].close(constants.NGHTTP2_CANCEL);
  await Promise.all([opens.reach(4), streams.reach(4)]);
  assertHas(failures.items, [{ cause: 'network' }]);
  assert.ok(streams.items.slice(1).every((stream) => stream.session === session));
  session.goaway(constants.NGHTTP2_INTERNAL_ERROR);
  await opens.reach(7);
  assert.equal(new Set(streams.items.slice(4).map((stream) => stream.session)).size, 1);
  assert.notEqual(streams.items[4].session, session);
  assert.deepEqual(await Promise.all(refs.map((ref) => ref.request('hi'))), ['hi', 'hi', 'hi']);
});

test('a connection that has died without a word is not used again', needsOpenssl, async (t) => {
  const { port, dialling } = await serveBoth(t, echo);
  const relay = await tcpRelay(t, port);
  const url = `wss://127.0.0.1:${relay.port}`;
  const { app, opens } = await crowd(t, 1, url, { ...dialling, heartbeat: { interval: 20, timeout: 500 } });
  await (
    await app.ref('/app').startChild(client({ id: 'patient', url, handler: {}, closeTimeout: 10, ...dialling }))
  ).opened();
  (await relay.links.next()).discard();
  await opens.reach(2);
  assert.equal(relay.links.items.length, 2);
});

test(
  'a connection that hangs in its handshake is given up, though another client still waits',
  needsOpenssl,
  async (t) => {
    const { port, dialling } = await serveBoth(t, echo);
    let sockets = 0;
    const flaky = createTcpServer((socket) => {
      if (sockets++ > 0) socket.pipe(connectTcp(port, '127.0.0.1').on('error', () => {})).pipe(socket);
    });
    const spec = { url: `wss://127.0.0.1:${await listen(t, flaky)}`, handler: {}, ...dialling };
    const specs = [
      client({ id: 'patient', ...spec, connectTimeout: 600_000 }),
      client({ id: 'hasty', ...spec, connectTimeout: 500 }),
    ];
    await (await boot(t, specs)).app.ref(specs[1]).opened({ timeout: 20_000 });
  },
);

test("past the peer's limit on streams, clients take another connection", needsOpenssl, async (t) => {
  const { key, cert } = certificate(t);
  const sessions = new Set();
  const server = createSecureServer({ key, cert, settings: { enableConnectProtocol: true, maxConcurrentStreams: 2 } });
  server.on('stream', (stream) => (sessions.add(stream.on('error', () => {}).session), stream.respond()));
  await crowd(t, 5, `wss://127.0.0.1:${await listen(t, server)}`, {
    tls: { ca: cert },
    http2: 'require',
    closeTimeout: 10,
  });
  assert.equal(sessions.size, 3);
});

test('without extended CONNECT, a client fails with a code or falls back', needsOpenssl, async (t) => {
  const tls = certificate(t);
  const old = await upstream(t, undefined, { tls });
  const partial = createSecureServer({ key: tls.key, cert: tls.cert, allowHTTP1: true });
  partial.on('upgrade', (request, socket, head) => old.wss.handleUpgrade(request, socket, head, () => {}));
  for (const url of [old.url, `wss://127.0.0.1:${await listen(t, partial)}`, (await upstream(t)).url]) {
    const { ref } = await dial(t, url, {}, { tls: { ca: tls.cert }, http2: 'require', reconnect: false });
    assert.equal((await exitOf(ref)).error.code, 'HTTP2_UNSUPPORTED');
    const { opens } = await crowd(t, 1, url, { tls: { ca: tls.cert }, http2: 'prefer' });
    assert.equal(opens.items[0].upgrade.httpVersion, '1.1');
  }
});

test('clients speak to ws through nghttpx', needsProgram('nghttpx', 'nghttp2-proxy'), async (t) => {
  const { cert, certFile, keyFile } = certificate(t);
  const back = await upstream(t, (peer) => peer.on('message', (data) => peer.send(`${data}!`)));
  const port = await freePort();
  const places = [`--frontend=127.0.0.1,${port}`, `--backend=127.0.0.1,${back.port}`];
  launch(t, which('nghttpx'), [...places, '--conf=/dev/null', '--single-process', '--no-ocsp', keyFile, certFile]);
  await until(
    () =>
      new Promise((done) =>
        connectTcp(port, '127.0.0.1')
          .on('error', () => done(false))
          .on('close', () => done(true))
          .end()
          .resume(),
      ),
  );
  const relay = await tcpRelay(t, port);
  const { refs, opens } = await crowd(t, 3, `wss://127.0.0.1:${relay.port}/feed`, {
    tls: { ca: cert },
    http2: 'require',
  });
  assert.deepEqual(await Promise.all(refs.map((ref, n) => ref.request(`${n}`))), ['0!', '1!', '2!']);
  assert.deepEqual([opens.items[0].upgrade.httpVersion, relay.links.items.length], ['2', 1]);
  refs[0].close(4000);
  assert.equal((await Promise.race(back.peers.items.map(({ closed }) => closed))).code, 4000);
});
