// Who a client says it is, whom it believes, and what it tells when that fails.
import assert from 'node:assert/strict';
import { constants, createSecureServer } from 'node:http2';
import { Agent } from 'node:https';
import { createServer } from 'node:net';
import test from 'node:test';
import { createSecureContext } from 'node:tls';
import { client } from 'sockvisor';
import { assertHas, boot, dial, echo, gate, recorder, serve } from '../support/app.js';
import { crowd, serveBoth } from '../support/http2.js';
import { freePort, listen, upstream } from '../support/peers.js';
import { certificate, needsProgram } from '../support/programs.js';
import { tunnel } from '../support/transports.js';

const needsOpenssl = needsProgram('openssl');
const pairOf = ({ key, cert }) => ({ key, cert });

/** `'open'`, or what `retry` hears of the first dial. */
async function outcomeOf(t, url, options) {
  const outcome = gate();
  await dial(
    t,
    url,
    { open: () => outcome.open('open'), retry: (_, failure) => (outcome.open(failure), false) },
    options,
  );
  return outcome;
}

/** A server that records the certificate and the rest of each request. */
async function asking(t, own, ca, options) {
  const requests = recorder();
  const handler = {
    authenticate: (request) => (requests.push(request), { user: 1 }),
    open: (conn) => sessions.add(conn.socket.session),
  };
  const sessions = new Set();
  const tls = { ...pairOf(own), ca, requestCert: true, rejectUnauthorized: false, ...options };
  return { ...(await serve(t, handler, { tls, http2: true })), requests, sessions };
}

test('HTTP/2 clients share a connection only with the same identity and trust', needsOpenssl, async (t) => {
  const [own, ann, bob] = ['own', 'ann', 'bob'].map((name) => certificate(t, name));
  const { url, requests, sessions } = await asking(t, own, [ann.cert, bob.cert]);
  const { app } = await boot(t, []);
  let count = 0;
  async function nameSeen(tls) {
    const spec = client({
      id: `${count++}`,
      url,
      tls,
      http2: 'require',
      handler: {},
      reconnect: false,
      waitForOpen: true,
    });
    await app.ref('/app').startChild(spec);
    return [(await requests.next()).certificate?.subject.CN, sessions.size];
  }
  const contextOf = (who) => ({ secureContext: createSecureContext({ ...pairOf(who), ca: own.cert }) });
  const changing = { ...pairOf(ann), cert: [ann.cert], key: [ann.key], ca: own.cert };
  assert.deepEqual(await nameSeen(contextOf(ann)), ['ann', 1]);
  assert.deepEqual(await nameSeen(contextOf(bob)), ['bob', 2]);
  assert.deepEqual(await nameSeen(changing), ['ann', 3]);
  assert.deepEqual(await nameSeen(() => ({ ...changing, ca: Buffer.from(own.cert) })), ['ann', 3]);
  [changing.cert[0], changing.key[0]] = [bob.cert, bob.key];
  assert.deepEqual(await nameSeen(changing), ['bob', 4]);
  const held = Object.assign(new (class Credentials {})(), pairOf(ann), { ca: own.cert });
  assert.equal((await nameSeen(held))[0], 'ann');
  assert.equal((await nameSeen(Object.assign(held, pairOf(bob))))[0], 'bob');
  await assert.rejects(nameSeen({ secureContext: createSecureContext() }), /self.signed/);
});

test('tls may be a function, which is called on each dial', needsOpenssl, async (t) => {
  const [own, ...identities] = ['own', 'old', 'new'].map((name) => certificate(t, name));
  const { url, requests } = await asking(t, own, identities[1].cert);
  const { ref } = await dial(t, url, {}, { tls: async () => ({ ...pairOf(identities.shift()), ca: own.cert }) });
  await ref.opened();
  ref.reconnect();
  assertHas(await requests.reach(2), [
    { certificate: { subject: { CN: 'old' }, authorized: false } },
    { certificate: { subject: { CN: 'new' }, authorized: true } },
  ]);
  assertHas(await outcomeOf(t, url, { tls: () => 'a file name' }), { cause: 'options' });
});

test("a certificate is checked against the URL's host, on every route", needsOpenssl, async (t) => {
  const routes = [
    {},
    { http2: 'require' },
    { proxy: (await tunnel(t)).url },
    { proxy: (await tunnel(t, 'localhost')).url },
  ];
  for (const [names, expected] of [
    ['IP:127.0.0.1', 'open'],
    ['DNS:localhost', 'tls'],
  ]) {
    const own = certificate(t, 'own', names);
    const { url } = await serve(t, {}, { tls: pairOf(own), http2: true });
    for (const route of routes) {
      for (const headers of [{}, { Host: 'localhost' }]) {
        const outcome = await outcomeOf(t, url, { ...route, headers, tls: { ca: own.cert } });
        assert.equal(outcome.cause ?? outcome, expected, JSON.stringify([names, route, headers]));
      }
      const named = await outcomeOf(t, url, { ...route, tls: { ca: own.cert, servername: 'localhost' } });
      assert.equal(named === 'open', expected !== 'open');
    }
  }
});

test('no credential follows a redirect to another origin, wherever it was set', needsOpenssl, async (t) => {
  const [own, ann] = ['own', 'ann'].map((name) => certificate(t, name));
  const other = await asking(t, own, ann.cert);
  const refuse = () => `HTTP/1.1 307 Moved\r\nLocation: ${other.url}\r\nContent-Length: 0\r\n\r\n`;
  const { url } = await upstream(t, undefined, { tls: own, refuse });
  const mine = { ...pairOf(ann), ca: own.cert };
  const common = { followRedirects: true, protocols: ['mqtt', 'token.T'], headers: { 'X-Key': 'k' } };
  for (const options of [
    { tls: mine },
    { tls: () => mine, http2: 'prefer' },
    { agent: new Agent(mine) },
    { tls: mine, proxy: (await tunnel(t)).url },
  ]) {
    assert.equal(await outcomeOf(t, url, { ...common, ...options }), 'open');
    assertHas(await other.requests.next(), {
      certificate: undefined,
      protocols: ['mqtt'],
      headers: { 'x-key': undefined },
    });
  }
  const agent = Object.assign(new (class Tunnel extends Agent {})({ ca: own.cert }), { proxy: 'x' });
  assertHas(await outcomeOf(t, url, { ...common, agent }), { status: 307, error: { message: /your agent/ } });
});

test('a server that wants a certificate is a tls failure at once, over HTTP/2 too', needsOpenssl, async (t) => {
  const own = certificate(t);
  const { url, logs } = await asking(t, own, own.cert, { rejectUnauthorized: true });
  for (const http2 of [undefined, 'prefer', 'require']) {
    const failure = await outcomeOf(t, url, { http2, tls: { ca: own.cert }, connectTimeout: 600_000 });
    assertHas(failure, { cause: 'tls', error: { message: /set tls\.key and tls\.cert/ } });
  }
  await logs.find(({ cause, msg }) => cause === 'tls' && /certificate/.test(msg));
});

test('after a graceful GOAWAY links go on, and new ones take another connection', needsOpenssl, async (t) => {
  const sessions = recorder();
  const { url, dialling } = await serveBoth(t, { ...echo, open: (conn) => sessions.push(conn.socket.session) });
  const { app, refs, failures, opens } = await crowd(t, 2, url, dialling);
  const told = new Promise((resolve) => opens.items[0].socket.session.once('goaway', resolve));
  sessions.items[0].goaway();
  await told;
  await app.ref('/app').startChild(client({ id: 'new', url, handler: {}, waitForOpen: true, ...dialling }));
  assert.deepEqual([await Promise.all(refs.map((ref) => ref.request('hi'))), failures.items], [['hi', 'hi'], []]);
  assert.notEqual(sessions.items[2], sessions.items[0]);
  const closed = new Promise((resolve) => sessions.items[0].once('close', resolve));
  for (const ref of refs) ref.close();
  await closed;
});

test(
  'a stream that the peer refused unread is asked for again, and any other reset is named',
  needsOpenssl,
  async (t) => {
    const own = certificate(t);
    const codes = [constants.NGHTTP2_REFUSED_STREAM, undefined, constants.NGHTTP2_ENHANCE_YOUR_CALM];
    const server = createSecureServer({ ...pairOf(own), settings: { enableConnectProtocol: true } });
    server.on('stream', (stream) => {
      const code = codes.shift();
      stream.on('error', () => {});
      if (code) stream.close(code);
      else stream.respond();
    });
    const url = `wss://127.0.0.1:${await listen(t, server)}`;
    const options = {
      tls: { ca: own.cert },
      http2: 'require',
      closeTimeout: 10,
      headers: { Connection: 'keep-alive', TE: 'gzip' },
    };
    assert.equal(await outcomeOf(t, url, options), 'open');
    assertHas(await outcomeOf(t, url, options), { cause: 'protocol', error: { message: /ENHANCE_YOUR_CALM/ } });
  },
);

test("header names go out as they were spelled, and ours as the RFC's are", async (t) => {
  const { url, requests } = await upstream(t);
  const headers = { 'X-Device-ID': '1', lower: '2', 'sec-websocket-version': '8' };
  await dial(t, url.replace('//', '//a:%FF%zz@'), {}, { headers, protocols: 'lamp', compression: true });
  const request = await requests.next();
  const ours = ['Key', 'Version', 'Protocol', 'Extensions'].map((name) => `Sec-WebSocket-${name}`);
  assert.deepEqual(
    request.rawHeaders.filter((_, at) => at % 2 === 0).sort(),
    ['Authorization', 'Connection', 'Host', 'Upgrade', 'X-Device-ID', 'lower', ...ours].sort(),
  );
  assert.equal(atob(request.headers.authorization.slice(6)), 'a:\xff%zz');
});

test('a proxy may be host:port, and its password may have a %', async (t) => {
  const [via, { url }] = [await tunnel(t), await upstream(t)];
  const { env } = process;
  t.after(() => (process.env = env));
  for (const [variable, pair] of [
    [via.url.replace('http://', ''), undefined],
    [via.url.replace('http://', 'me:100%@'), 'me:100%'],
    [via.url.replace('//', '//me:a%zz%25@'), 'me:a%zz%'],
  ]) {
    process.env = { HTTPS_PROXY: variable };
    assert.equal(await outcomeOf(t, url, { proxy: 'env' }), 'open');
    assert.equal(via.requests.at(-1).headers['proxy-authorization'], pair && `Basic ${btoa(pair)}`);
  }
  process.env = { HTTPS_PROXY: 'socks5://me:SECRET@127.0.0.1:1' };
  assertHas(await outcomeOf(t, url, { proxy: 'env' }), {
    cause: 'proxy',
    error: { message: /^(?!.*SECRET).*http or https URL/ },
  });
});

test('a failed dial says what was wrong, without the credentials that the service quotes', async (t) => {
  const raw = async (bytes) =>
    `ws://127.0.0.1:${await listen(
      t,
      createServer((socket) => socket.once('data', () => socket.end(bytes))),
    )}`;
  const nowhere = `127.0.0.1:${await freePort()}`;
  const refusal = 'HTTP/1.1 403 No\r\n\r\n{"error":\n"key SECRET-KEY is \x1b[2Jrevoked"}';
  for (const [url, message, options] of [
    [
      await raw(refusal),
      /403 \(No; \{"error": "key \*\*\* is \\u001b\[2Jrevoked"\}\)/,
      { headers: { 'X-Key': 'SECRET-KEY' } },
    ],
    [`${await raw('HTTP/1.1 403 API key revoked\r\n\r\n')}`, /API key revoked/],
    [
      `${(await raw('HTTP/1.1 404 Not Found\r\nContent-Type: text/html\r\n\r\n<pre>No /?token=a%2Bb%3D&symbol=BTC-USD for bob:hunter2</pre>')).replace('//', '//bob:hunter2@')}/?token=a%2Bb%3D&symbol=BTC-USD`,
      /\(No \/\?token=\*\*\*&symbol=BTC-USD for bob:\*\*\*\)/,
    ],
    [await raw('HTTP/1.1 401 No\r\nWWW-Authenticate: Bearer error="expired"\r\n\r\n'), /error="expired"/],
    [await raw('HTTP/1.1 101 OK\r\nUpgrade: websocket\r\n\r\n'), /Connection header is missing/],
    [
      await raw('HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n'),
      /Accept header must be '.+', and is missing/,
    ],
    [await raw('SSH-2.0-Router\r\n'), /begins 'SSH-2.0-Router'/],
    [await raw(''), /without an answer/],
    [(await raw('HTTP/1.1 400 Bad\r\n\r\n')).replace('ws', 'wss'), /does not speak TLS/],
    [await raw(''), new RegExp(`the proxy at ${nowhere}`), { proxy: `http://${nowhere}` }],
  ]) {
    const { logs } = await dial(t, url, {}, { reconnect: { minDelay: 60_000 }, ...options });
    assert.match((await logs.find(({ event }) => event === 'redial')).msg, message);
  }
});

test("a lost link's error has the peer's reason, or the limit or the message that ended it", async (t) => {
  const codec = { encode: String, decode: () => assert.fail('no price in it') };
  for (const [act, message, handler] of [
    [(peer) => peer.close(4004, 'token expired'), /4004, remote: token expired/],
    [(peer) => peer.send('x'.repeat(200)), /maxMessageSize is 100 bytes/],
    [(peer) => peer._socket.write(Buffer.from([0x83, 0, 0, 0])), /invalid opcode 3/],
    [(peer) => peer.send('x'), /no price in it/, { codec }],
  ]) {
    const failure = gate();
    await dial(
      t,
      (await upstream(t, act)).url,
      { ...handler, retry: (_, { error }) => (failure.open(error), false) },
      { maxMessageSize: 100 },
    );
    assert.match((await failure).message, message);
  }
});

test('a stop sends GOAWAY at once, and the links go on until their turn', needsOpenssl, async (t) => {
  const { app, url, dialling } = await serveBoth(t, echo, { drain: 2000 });
  const { opens, refs } = await crowd(t, 10, url, { ...dialling, reconnect: false });
  const told = new Promise((resolve) => opens.items[0].socket.session.once('goaway', resolve));
  app.stop();
  assert.equal(await told, constants.NGHTTP2_NO_ERROR);
  assert.ok(refs.filter((ref) => ref.connected).length >= 5);
});

test("an HTTP/2 link's error names the reset or the GOAWAY that ended it", needsOpenssl, async (t) => {
  for (const [end, message] of [
    [(stream) => stream.destroy(new Error('planned')), /reset with INTERNAL_ERROR/],
    [
      ({ session }) => session.goaway(11, 0, Buffer.from('too_many_pings')),
      /GOAWAY with ENHANCE_YOUR_CALM 'too_many_pings'/,
    ],
  ]) {
    const { url, dialling } = await serveBoth(t, { message: (conn) => void end(conn.socket) });
    const { refs, failures } = await crowd(t, 1, url, dialling);
    refs[0].send('now');
    assert.match((await failures.next()).error.message, message);
  }
});
