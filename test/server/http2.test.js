import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import test from 'node:test';
import { connect as connectTls } from 'node:tls';
import { refuseBearer } from 'sockvisor';
import { assertHas, dial, echo, gate, recorder } from '../support/app.js';
import { browser, needsChromium } from '../support/browser.js';
import { crowd, serveBoth } from '../support/http2.js';
import { connect } from '../support/peers.js';
import { needsProgram } from '../support/programs.js';

const needsOpenssl = needsProgram('openssl');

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
