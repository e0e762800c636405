import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectHttp2, constants, createSecureServer } from 'node:http2';
import { connect as connectTcp, createServer as createTcpServer } from 'node:net';
import test from 'node:test';
import { connect as connectTls } from 'node:tls';
import { client, refuseBearer } from 'sockvisor';
import { assertHas, boot, dial, echo, exitOf, gate, recorder, serve, until } from '../support/app.js';
import { browser, needsChromium } from '../support/browser.js';
import { launch } from '../support/cli.js';
import { connect, freePort, listen, upstream } from '../support/peers.js';
import { certificate, needsProgram, which } from '../support/programs.js';
import { tcpRelay } from '../support/relay.js';

const needsOpenssl = needsProgram('openssl');

async function serveBoth(t, handler, options) {
  const { key, cert } = certificate(t);
  const served = await serve(t, handler, { tls: { key, cert }, http2: true, ...options });
  return { ...served, ca: cert, dialling: { tls: { ca: cert }, http2: 'require' } };
}

/** Clients in one app, once all are open. */
async function crowd(t, count, url, options) {
  const [opens, failures] = [recorder(), recorder()];
  const handler = {
    open: (conn) => opens.push(conn),
    retry: (conn, failure) => failures.push({ id: conn.id, ...failure }),
  };
  const specs = Array.from({ length: count }, (_, n) =>
    client({ id: `${n}`, url, handler, reconnect: { minDelay: 5 }, ...options }),
  );
  const { app } = await boot(t, specs);
  await opens.reach(count);
  return { app, opens, failures, refs: specs.map((spec) => app.ref(spec)) };
}

test('one port takes HTTP/1.1 and HTTP/2, with the same authentication, limits and trace', needsOpenssl, async (t) => {
  const handler = {
    authenticate: ({ bearer, query, cookies }) =>
      bearer ? { user: `${bearer} ${query.get('q')} ${cookies.c}`, headers: { 'x-hello': '1' } } : refuseBearer(),
    message: (conn, data) => conn.send(data === 'who?' ? `${conn.user} ${conn.upgrade.httpVersion}` : data),
  };
  const { url, ref, ca, dialling } = await serveBoth(t, handler, { path: '/ws', compression: true });
  const headers = { authorization: 'Bearer ann', cookie: 'c=3' };
  assert.equal(await (await connect(t, `${url}?q=2`, { ca, headers })).ask('who?'), 'ann 2 3 1.1');

  const events = recorder();
  ref.trace(events.push);
  for (const compression of [false, true]) {
    const { refs, opens, failures } = await crowd(t, 1, `${url}?q=2`, {
      ...dialling,
      headers,
      protocols: 'v1',
      compression,
    });
    assertHas(opens.items[0].upgrade, {
      status: 200,
      protocol: 'v1',
      address: '127.0.0.1',
      headers: { 'x-hello': '1' },
    });
    assert.equal(await refs[0].request('who?'), 'ann 2 3 2');
    const large = randomBytes(2 ** 20);
    assert.deepEqual(await refs[0].request(large), large);
    refs[0].send(Buffer.alloc(2 ** 20 + 1));
    assert.equal((await failures.next()).code, 1009);
  }
  await events.find(({ type, data }) => type === 'in' && data === 'who?');

  for (const [place, expected] of [
    [url, { status: 401, headers: { 'www-authenticate': /^Bearer/ } }],
    [`${url}x`, { status: 404 }],
  ]) {
    const failure = gate();
    await dial(t, place, { retry: (_, heard) => (failure.open(heard), false) }, dialling);
    assertHas(await failure, { cause: 'upgrade', ...expected });
  }
});

test('clients of one origin share a connection; a reset ends one, and GOAWAY redials all', needsOpenssl, async (t) => {
  const streams = recorder();
  const { url, dialling } = await serveBoth(t, { ...echo, open: (conn) => streams.push(conn.socket) });
  const { refs, opens, failures } = await crowd(t, 3, url, dialling);
  const { session } = streams.items[0];
  streams.items[0].close(constants.NGHTTP2_CANCEL);
  await Promise.all([opens.reach(4), streams.reach(4)]);
  assertHas(failures.items, [{ cause: 'network' }]);
  assert.ok(streams.items.slice(1).every((stream) => stream.session === session));
  session.goaway();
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

test('bytes that are not HTTP/2 end their own connection alone', needsOpenssl, async (t) => {
  const { url, port, ca, dialling } = await serveBoth(t, echo, { handshakeTimeout: 500 });
  const { refs } = await crowd(t, 1, url, dialling);
  const preface = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
  for (const bytes of [
    'GET / HTTP/1.1\r\n\r\n',
    preface + '\xff'.repeat(99),
    `${preface}\0\0\0\x04\0\0\0\0\0\0\0\x01\x01\x04\0\0\0\x01\xff`,
  ]) {
    const socket = connectTls({ port, host: '127.0.0.1', ca, ALPNProtocols: ['h2'] }).on('error', () => {});
    socket.resume().write(bytes, 'latin1');
    await new Promise((resolve) => socket.on('close', resolve));
  }
  assert.equal(await refs[0].request('hi'), 'hi');
});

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

test(
  'over HTTP/2, plain requests are answered, other tunnels refused, and an idle connection dropped',
  needsOpenssl,
  async (t) => {
    const { url, ca } = await serveBoth(t, echo, { handshakeTimeout: 500 });
    const session = connectHttp2(url.replace('wss', 'https'), { ca });
    await once(session, 'remoteSettings');
    const statusOf = async (headers) => (await once(session.request(headers).end().resume(), 'response'))[0][':status'];
    const tunnel = { ':method': 'CONNECT', ':protocol': 'websocket', ':path': '/', 'sec-websocket-version': '13' };
    assert.equal(await statusOf({ ':path': '/health' }), 200);
    assert.equal(await statusOf({ ':method': 'CONNECT', ':authority': 'localhost:1' }), 400);
    assert.equal(await statusOf({ ...tunnel, 'sec-websocket-version': '8' }), 426);
    assert.equal(await statusOf({ ...tunnel, origin: 'https://other.example' }), 403);
    await once(session, 'close');
  },
);

test('Chromium speaks WebSocket to the server over HTTP/2', { ...needsOpenssl, ...needsChromium }, async (t) => {
  const handler = {
    message: (conn, text) => conn.send(`${text.length} over ${conn.upgrade.httpVersion}`.padEnd(2000)),
  };
  const { url } = await serveBoth(t, handler, { compression: true, onRequest: (_, response) => response.end('page') });
  const page = await (await browser(t, ['--ignore-certificate-errors'])).newPage();
  await page.goto(url.replace('wss', 'https'));
  const outcome = await page.evaluate(async (url) => {
    const socket = new globalThis.WebSocket(url);
    const next = (type) => new Promise((resolve) => socket.addEventListener(type, resolve));
    await next('open');
    socket.send('x'.repeat(300_000));
    const { data } = await next('message');
    socket.close(4000);
    const { code, wasClean } = await next('close');
    return [data.trim(), socket.extensions.split(';')[0], code, wasClean];
  }, url);
  assert.deepEqual(outcome, ['300000 over 2', 'permessage-deflate', 4000, true]);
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
