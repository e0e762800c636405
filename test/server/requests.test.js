// Requests in all their legal spellings, those that are not ours, and what a refused one is told.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { createServer as createSecureServer, request as secureRequest } from 'node:https';
import test from 'node:test';
import { json, refuse, server, start } from 'sockvisor';
import { clientHandshake, serverHandshake } from 'sockvisor/frames';
import { assertHas, boot, dial, echo, recorder, serve } from '../support/app.js';
import { serveBoth } from '../support/http2.js';
import { connect, HANDSHAKE, listen, refusal, tcp } from '../support/peers.js';
import { certificate, needsProgram } from '../support/programs.js';

const needsOpenssl = needsProgram('openssl');
const H2C = { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': 'AAMAAABk' };
const withHeader = (line) => HANDSHAKE.replace(/\r\n$/, `${line}\r\n\r\n`);

async function answerTo(t, port, text) {
  const socket = await tcp(t, port);
  socket.write(text, 'latin1');
  const answer = (await socket.chunks.next()).toString('latin1');
  socket.destroy();
  return answer;
}

async function post(options, send = request) {
  const [response] = await once(
    send({ host: '127.0.0.1', method: 'POST', headers: H2C, ...options }).end('a body'),
    'response',
  );
  return [response.statusCode, Buffer.concat(await response.toArray()).toString()];
}

const mirror = async (incoming, response) =>
  response.end(`${incoming.headers.upgrade} ${Buffer.concat(await incoming.toArray())}`);

test(
  'a request that offers another upgrade is an ordinary one, even on a socket older than the server',
  needsOpenssl,
  async (t) => {
    const tls = certificate(t);
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    t.after(() => agent.destroy());
    const [http, https] = [createServer(mirror), createSecureServer(tls, mirror)];
    const [port, securePort] = [await listen(t, http), await listen(t, https)];
    assert.deepEqual(await post({ port, agent }), [200, 'h2c a body']);
    const { app } = await boot(
      t,
      [http, https].map((each, id) => server({ id: `${id}`, server: each, handler: echo })),
    );
    const own = await serve(t, echo, { onRequest: mirror });
    for (const options of [
      { port, agent },
      { port, agent },
      { port, agent: false },
      { port: own.port, agent: false },
    ]) {
      assert.deepEqual(await post(options), [200, 'h2c a body']);
    }
    assert.deepEqual(await post({ port: securePort, ca: tls.cert, agent: false }, secureRequest), [200, 'h2c a body']);
    assert.deepEqual(await post({ port: own.port, path: '/health', agent: false }), [200, 'ok\n']);

    await app.ref('/app').terminateChild('0');
    await app.ref('/app').restartChild('0');
    assert.deepEqual(await post({ port, agent }), [200, 'h2c a body']);

    http.once('upgrade', (_, socket) => socket.end('HTTP/1.1 418 Theirs\r\nContent-Length: 0\r\n\r\n'));
    assert.deepEqual(await post({ port, agent: false }), [418, '']);
    await app.stop();
    assert.deepEqual(await post({ port, agent }), [200, 'h2c a body']);
  },
);

test('a handshake may be spelled in any legal way', async (t) => {
  const { port } = await serve(t, echo, { path: '/café', compression: true });
  const at = (target, text = HANDSHAKE) => text.replace('GET /', `GET ${target}`);
  for (const text of [
    ...['/caf%C3%A9', '/%63af%c3%a9?a=/', 'http://localhost/caf%C3%A9', 'WS://h:1/caf%C3%A9?a'].map((target) =>
      at(target),
    ),
    ...[
      HANDSHAKE.replace('websocket', 'h2c, WebSocket'),
      withHeader('Sec-WebSocket-Protocol: '),
      withHeader('Sec-WebSocket-Protocol: a,,b,'),
      withHeader('Sec-WebSocket-Extensions: , permessage-deflate'),
    ].map((text) => at('/caf%C3%A9', text)),
  ]) {
    assert.match(await answerTo(t, port, text), /^HTTP\/1.1 101/, text);
  }
  assert.match(await answerTo(t, port, 'GET http://h/%68ealth?a HTTP/1.1\r\nHost: h\r\n\r\n'), /^HTTP\/1.1 200/);
});

test('a path may have parameters, and the most exact path wins', async (t) => {
  const http = createServer();
  const url = `ws://127.0.0.1:${await listen(t, http)}`;
  const specAt = (path, id) =>
    server({
      id: `${id}`,
      server: http,
      path,
      handler: {
        authenticate: ({ params }) => ({ user: 1, data: params }),
        open: (conn) => conn.send([path, conn.data, conn.upgrade.params]),
      },
    });
  const { app } = await boot(t, ['/rooms/*', '/rooms/:id', '/rooms/new', '/:a/x/:__proto__'].map(specAt));
  for (const [asked, path, params] of [
    ['/rooms/a%2Fb%zz?c', '/rooms/:id', '{"id":"a/b%zz"}'],
    ['/rooms/new', '/rooms/new', '{}'],
    ['/rooms/', '/rooms/*', '{"*":""}'],
    ['/rooms/x/7', '/rooms/*', '{"*":"x/7"}'],
    ['/1/x/2', '/:a/x/:__proto__', '{"a":"1","__proto__":"2"}'],
  ]) {
    assert.equal(await (await connect(t, url + asked)).messages.next(), `["${path}",${params},${params}]`);
  }
  assertHas(await refusal(`${url}/rooms`), { status: 404, body: /'\/rooms'/ });
  await assert.rejects(app.ref('/app').startChild(specAt('/rooms/:name', 9)), /already takes \/rooms\/:id/);
  for (const path of ['/a/:id.json', '/a/{id}', '/room-:id', '/*/a', '/:a/:a']) {
    await assert.rejects(start(server({ id: 'ws', port: 0, path, handler: {} })), {
      code: 'INVALID_SPEC',
      message: /parameter/,
    });
  }
});

test('over HTTP/2, parameters and the limit on headers are the same', needsOpenssl, async (t) => {
  const { url, ca, dialling } = await serveBoth(
    t,
    { message: (conn) => conn.send(conn.upgrade.params.id) },
    { path: '/:id' },
  );
  const { ref } = await dial(t, url.replace(':id', '7'), {}, { ...dialling, waitForOpen: true });
  assert.equal(await ref.request('?'), '7');
  const session = connectHttp2(url.replace('wss', 'https'), { ca });
  t.after(() => session.destroy());
  const statusOf = async (headers) =>
    (await once(session.request({ ':path': '/health', ...headers }).resume(), 'response'))[0][':status'];
  assert.equal(await statusOf({ expect: 'a miracle' }), 417);
  await once(session.request({ ':path': '/health', expect: '100-continue' }).resume(), 'continue');
  assert.equal(await statusOf({ big: 'x'.repeat(17_000) }), 431);
  assert.equal(await statusOf({ cookie: Array.from({ length: 300 }, (_, n) => `c${n}=1`) }), 200);
});

test('a refusal tells the peer and the log what was wrong', async (t) => {
  const authenticate = ({ query }) => (query.has('no') ? refuse(403, { body: 'unknown charger' }) : { user: 1 });
  for (const [text, said, told = true] of [
    [HANDSHAKE.replace(': Upgrade', ': keep-alive'), /Connection header must have Upgrade, and is 'keep-alive'/],
    [HANDSHAKE.replace(/Upgrade: .*\r\n/, ''), /Upgrade header must have websocket, and is missing/],
    [HANDSHAKE.replace(/Sec-WebSocket-Key: .*\r\n/, ''), /Sec-WebSocket-Key .* is missing/],
    [HANDSHAKE.replace('13', '8'), /Version must be 13, and is '8'/],
    [withHeader('Sec-WebSocket-Protocol: v1, a/b'), /subprotocol 2 has the character '\/'/],
    [HANDSHAKE.replace('GET /', 'GET /other'), /No WebSocket is served at '\/other'/],
    [HANDSHAKE.replace('GET /', 'GET /?no'), /unknown charger/],
    [withHeader('Bad Name: 1'), /400 .*Invalid header token/, false],
    [withHeader(`Big: ${'x'.repeat(17_000)}`), /431 .*http\.maxHeaderSize/, false],
  ]) {
    const { port, logs } = await serve(t, { authenticate }, { path: '/' });
    const answer = await answerTo(t, port, text);
    if (told) assert.match(answer, said);
    assertHas(await logs.find(({ event }) => event === 'refuse'), { level: 30, msg: said });
  }
  const { port, logs } = await serve(t, echo, { onRequest: (_, response) => response.end('page') });
  assert.match(await answerTo(t, port, HANDSHAKE.replace(': Upgrade', ': close')), /^HTTP\/1.1 200/);
  await logs.find(({ msg }) => /Connection header/.test(msg));
});

test("a response's header names are spelled as given, and ours as the RFC's are", async (t) => {
  const headers = { 'X-Device-ID': '1' };
  for (const authenticate of [() => ({ user: 1, headers }), () => refuse(401, { headers })]) {
    assert.match(
      await answerTo(t, (await serve(t, { authenticate })).port, HANDSHAKE),
      /\r\nX-Device-ID: 1\r\n[^]*Connection: /,
    );
  }
  const offer = clientHandshake().headers;
  assert.deepEqual(Object.keys(offer), ['Upgrade', 'Connection', 'Sec-WebSocket-Key', 'Sec-WebSocket-Version']);
  assert.equal(offer['sec-websocket-version'], '13');
  assert.match(`${serverHandshake({ method: 'GET', headers: offer }).response}`, /\r\nSec-WebSocket-Accept: /);
});

test("origins can list a device's own", async (t) => {
  const origins = [
    'file://',
    'app://.',
    'capacitor://localhost',
    'chrome-extension://abc',
    'esp32',
    '192.168.4.1',
    'null',
  ];
  const { url } = await serve(t, {}, { origins });
  for (const origin of origins) await connect(t, url, { origin });
  for (const origin of ['file://host', 'app://other', 'http://localhost', 'esp'])
    assert.equal((await refusal(url, { origin })).status, 403);
  for (const origin of ['app.example', 'https://*.example', 'https://app.example/page']) {
    await assert.rejects(start(server({ id: 'ws', port: 0, origins: [origin], handler: {} })), {
      code: 'INVALID_SPEC',
    });
  }
});

test('a Basic password may be any bytes', async (t) => {
  const seen = recorder();
  const { url } = await serve(t, { authenticate: ({ basic }) => (seen.push(basic), { user: 1 }) });
  const key = Buffer.from([0xff, 0, 0x3a, 0xfe]);
  await connect(t, url, {
    headers: { authorization: `Basic ${Buffer.concat([Buffer.from('é:'), key]).toString('base64')}` },
  });
  const { username, password, passwordBytes } = await seen.next();
  assert.deepEqual([username, password, passwordBytes], ['é', '\xff\0:\xfe', key]);
});

test('expiresAt holds when the host has slept, and a clock set back does not put it off', async (t) => {
  const realNow = Date.now;
  let offset = 0;
  t.mock.method(Date, 'now', () => realNow() + offset);
  const { url } = await serve(
    t,
    { ...echo, authenticate: ({ path }) => ({ user: 1, expiresAt: Date.now() + Number(path.slice(1)) }) },
    { heartbeat: false },
  );
  const [hour, day] = [await connect(t, `${url}3600000`), await connect(t, `${url}86400000`)];
  offset = 8 * 3_600_000;
  assert.deepEqual([(await hour.closed).code, await day.ask('hi')], [3000, 'hi']);
  const brief = await connect(t, `${url}100`);
  offset = 0;
  assert.equal((await brief.closed).code, 3000);
});

test('json() takes a byte-order mark, in text and in bytes', async (t) => {
  const peer = await connect(t, (await serve(t, { ...echo, codec: json() })).url);
  assert.deepEqual([await peer.ask('\ufeff[1]'), await peer.ask(Buffer.from('\ufeff[2]'))], ['[1]', '[2]']);
});

test("send('event', data) warns once for a server, and options do not", async (t) => {
  const calls = {
    fine: (conn) => [conn.send('a', { binary: true }), conn.publish('r', 'a', { exceptSelf: true })],
    event: (conn) => [conn.send('event', { text: 'hi' }), conn.send('event', 'hi'), conn.publish('r', 'event', [])],
  };
  const { url, logs } = await serve(t, { message: (conn, name) => calls[name](conn) });
  const warnings = () => logs.items.filter(({ level }) => level === 40).map(({ msg }) => msg);
  await (await connect(t, url)).ask('fine');
  assert.deepEqual(warnings(), []);
  for (let n = 0; n < 2; n++) await (await connect(t, url)).ask('event');
  assertHas(warnings(), [/of send .* send \{ event, data \}/, /of publish/]);
});
