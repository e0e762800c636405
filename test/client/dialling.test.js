import assert from 'node:assert/strict';
import { Agent, createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect as connectTcp, createServer as createTcpServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import test from 'node:test';
import { inspect } from 'node:util';
import { client, start } from 'sockvisor';
import { assertHas, dial, gate, never, recorder } from '../support/app.js';
import { freePort, listen, upstream } from '../support/peers.js';
import { certificate, needsProgram } from '../support/programs.js';

const needsOpenssl = needsProgram('openssl');
const hasIpv6 = Object.values(networkInterfaces()).some((each) => each.some(({ address }) => address === '::1'));
const basic = (pair) => `Basic ${Buffer.from(pair).toString('base64')}`;
const answer = (head, body = '') => `HTTP/1.1 ${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

/** What `retry` hears of the first dial. */
async function failureOf(t, url, options) {
  const heard = gate();
  await dial(t, url, { retry: (_, failure) => (heard.open(failure), false) }, options);
  return heard;
}

async function proxy(t, tls) {
  const tunnels = recorder();
  const server = (tls ? createSecureServer(tls) : createServer()).on('connect', ({ url, headers }, socket) => {
    if (headers['proxy-authorization'] !== basic('me:p@ss')) return socket.end(answer('407 No'));
    tunnels.push(url);
    const far = connectTcp(Number(url.split(':')[1]), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      far.pipe(socket).pipe(far);
    });
    t.after(() => far.on('error', () => {}).destroy());
  });
  return { tunnels, url: `${tls ? 'https' : 'http'}://me:p%40ss@127.0.0.1:${await listen(t, server)}` };
}

test('a URL may be http, lack a path, or carry credentials', async (t) => {
  const { port, requests } = await upstream(t);
  await dial(t, `http://127.0.0.1:${port}`);
  assert.equal((await requests.next()).url, '/');
  await dial(t, new URL(`ws://ann:p%40ss@127.0.0.1:${port}?a=1#part`));
  assertHas(await requests.next(), { url: '/?a=1', headers: { authorization: basic('ann:p@ss') } });
});

test('a URL may have an IPv6 host', { skip: !hasIpv6 && 'needs an IPv6 loopback' }, async (t) => {
  const { port, requests } = await upstream(t, undefined, { host: '::1' });
  await (await dial(t, `ws://[::1]:${port}`)).ref.opened();
  assert.equal(requests.items[0].headers.host, `[::1]:${port}`);
});

test('headers and subprotocols go out, and open reads the response', async (t) => {
  const { url, requests, wss } = await upstream(t, undefined, { handleProtocols: () => 'v2' });
  wss.on('headers', (headers) => headers.push('X-Region: eu'));
  const opened = gate();
  await dial(t, url, { open: (conn) => opened.open(conn.upgrade) }, { headers: { 'X-A': 1 }, protocols: ['v1', 'v2'] });
  assertHas(await opened, { status: 101, protocol: 'v2', headers: { 'x-region': 'eu' } });
  assertHas(requests.items[0].headers, { 'x-a': '1', 'sec-websocket-protocol': 'v1, v2' });
});

test('certificates are verified unless the issuer is trusted', needsOpenssl, async (t) => {
  const tls = certificate(t);
  const { url } = await upstream(t, undefined, { tls });
  assertHas(await failureOf(t, url), { cause: 'tls', error: { message: /set tls\.ca/ } });
  await (await dial(t, url.replace('wss', 'https'), {}, { tls: { ca: tls.cert } })).ref.opened();
});

test('functions are called on every dial, and one that throws is a failed attempt', async (t) => {
  const { url, requests, peers } = await upstream(t);
  const causes = [];
  let n = 0;
  const options = {
    headers: async () => (n === 2 ? Promise.reject(new Error('no token')) : { 'x-n': n }),
    protocols: () => `p${n}`,
  };
  await dial(t, async () => `${url}/${++n}`, { retry: (_, { cause }) => void causes.push(cause) }, options);
  (await peers.next()).terminate();
  assertHas((await requests.reach(2))[1], { url: '/3', headers: { 'x-n': '3', 'sec-websocket-protocol': 'p3' } });
  assert.deepEqual(causes, ['network', 'options']);
});

test('each kind of failed dial has its own cause', async (t) => {
  const raw = async (bytes) =>
    `ws://127.0.0.1:${await listen(
      t,
      createTcpServer((s) => bytes && s.write(bytes)),
    )}`;
  const lookup = (_host, _options, done) => done(Object.assign(new Error('unknown'), { code: 'ENOTFOUND' }));
  const switched = 'HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: x\r\n\r\n';
  const cases = [
    ['ws://feed.invalid', { net: { lookup } }, { cause: 'dns' }],
    [`ws://127.0.0.1:${await freePort()}`, {}, { cause: 'refused', attempt: 1, error: { code: 'DIAL_FAILED' } }],
    [await raw(''), { connectTimeout: 50 }, { cause: 'timeout' }],
    [never, { connectTimeout: 50 }, { cause: 'timeout' }],
    [await raw('SSH-2.0\r\n'), {}, { cause: 'protocol' }],
    [await raw(switched), {}, { cause: 'protocol' }],
    [() => 'nonsense', {}, { cause: 'options' }],
    [await raw(''), { headers: () => ({ a: 'x\r\nb: y' }) }, { cause: 'options' }],
    [
      await raw(answer('429 Slow\r\nX-Why: limit', 'y'.repeat(9000))),
      {},
      { cause: 'upgrade', status: 429, headers: { 'x-why': 'limit' }, body: 'y'.repeat(4096) },
    ],
  ];
  for (const [url, options, expected] of cases) assertHas(await failureOf(t, url, options), expected);
});

test('ws and wss go through an HTTP or HTTPS proxy, with its credentials', needsOpenssl, async (t) => {
  const tls = certificate(t);
  for (const via of [await proxy(t), await proxy(t, tls)]) {
    for (const { url, port, requests } of [await upstream(t), await upstream(t, undefined, { tls })]) {
      await (await dial(t, url, {}, { proxy: via.url, tls: { ca: tls.cert } })).ref.opened();
      assert.equal(await via.tunnels.next(), `127.0.0.1:${port}`);
      assert.equal(requests.items[0].headers['proxy-authorization'], undefined);
    }
  }
});

test("a proxy's refusal is its own kind of failure", async (t) => {
  const options = { proxy: (await proxy(t)).url.replace('me', 'you') };
  assertHas(await failureOf(t, (await upstream(t)).url, options), { cause: 'proxy', status: 407 });
});

test('HTTPS_PROXY and NO_PROXY count only on request', async (t) => {
  const [via, { url }] = [await proxy(t), await upstream(t)];
  const { env } = process;
  t.after(() => (process.env = env));
  const tunnelled = async (variables, options) => {
    process.env = variables;
    const before = via.tunnels.items.length;
    await (await dial(t, url, {}, options)).ref.opened();
    return via.tunnels.items.length > before;
  };
  assert.equal(await tunnelled({ HTTPS_PROXY: via.url }), false);
  assert.equal(await tunnelled({ HTTPS_PROXY: via.url }, { proxy: 'env' }), true);
  assert.equal(await tunnelled({ HTTPS_PROXY: via.url, NO_PROXY: '127.0.0.1' }, { proxy: 'env' }), false);
});

test('any agent makes the socket', async (t) => {
  const { port, requests } = await upstream(t);
  const agent = Object.assign(new Agent(), { createConnection: () => connectTcp(port, '127.0.0.1') });
  await (await dial(t, 'ws://feed.invalid', {}, { agent })).ref.opened();
  assert.equal(requests.items[0].headers.host, 'feed.invalid');
});

test('redirects are followed on request, and no credential goes to another origin', async (t) => {
  const other = await upstream(t);
  const next = { '/': '/same', '/same': `${other.url}/other`, '/loop': '/loop' };
  const first = await upstream(t, undefined, { refuse: ({ url }) => answer(`302 Found\r\nLocation: ${next[url]}`) });
  const url = first.url.replace('//', '//ann:pw@');
  await (await dial(t, url, {}, { followRedirects: true, headers: { cookie: 'a=1', 'x-key': 'k' } })).ref.opened();
  const seen = ({ url, headers }) => [url, headers.authorization, headers.cookie, headers['x-key']];
  assert.deepEqual(seen(first.requests.items[1]), ['/same', basic('ann:pw'), 'a=1', 'k']);
  assert.deepEqual(seen(other.requests.items[0]), ['/other', undefined, undefined, undefined]);
  assertHas(await failureOf(t, url), { status: 302, error: { message: /set followRedirects/ } });
  assertHas(await failureOf(t, `${url}/loop`, { followRedirects: true }), { error: { message: /10 redirects/ } });
});

test('waitForOpen makes start wait for a link, and fail without one', async (t) => {
  assert.equal((await dial(t, (await upstream(t)).url, {}, { waitForOpen: true })).ref.connected, true);
  const spec = { id: 'feed', url: `ws://127.0.0.1:${await freePort()}`, handler: {}, waitForOpen: true };
  for (const options of [{ reconnect: false }, { startTimeout: 200 }]) {
    await assert.rejects(start(client({ ...spec, ...options }), { logger: false }), {
      code: 'START_FAILED',
      message: /ECONNREFUSED/,
    });
  }
});

test('no secret shows in status, traces, logs or errors', async (t) => {
  let refusing = false;
  const { port, peers } = await upstream(t, undefined, { refuse: () => refusing && answer('401 No') });
  const failures = recorder();
  const handler = {
    open(conn) {
      conn.state = conn.upgrade;
      throw new Error(`failed at ${conn.upgrade.url}`);
    },
    retry: (_, { error }) => void failures.push(error),
  };
  const headers = { authorization: 'Bearer SECRET3', cookie: 'id=SECRET4' };
  const url = `ws://SECRET0:SECRET1@127.0.0.1:${port}/feed?key=SECRET2`;
  const { ref, logs, events } = await dial(t, url, handler, { headers, history: 50, onCrash: 'restart' });
  await peers.next();
  refusing = true;
  await failures.reach(3);
  const bad = await start(client({ id: 'c', url: url.replace('ws', 'ftp'), handler: {} })).catch((error) => error);
  const traced = events.items.filter(({ type }) => !['crash', 'restart'].includes(type));
  const shown = inspect([await ref.status(), logs.items, traced, failures.items, bad], { depth: null });
  assert.match(shown, /\/feed\?key=\*\*\*/);
  assert.doesNotMatch(shown, /SECRET/);
});
