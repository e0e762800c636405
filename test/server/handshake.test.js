import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { refuse, refuseBasic, refuseBearer } from 'sockvisor';
import { assertHas, echo, gate, never, recorder, serve } from '../support/app.js';
import { connect, frame, HANDSHAKE, refusal, tcp } from '../support/peers.js';

/** Connects with these options, and gives the request that `authenticate` saw. */
async function requestFor(t, options, serverOptions, path = '') {
  const seen = recorder();
  const { url } = await serve(t, { authenticate: (request) => (seen.push(request), { user: 1 }) }, serverOptions);
  await connect(t, url + path, options);
  return seen.next();
}

test('authenticate sees the path, query, headers, cookies, address and subprotocols', async (t) => {
  const headers = { 'X-Device': 'phone', Cookie: 'session=a%20b; theme=dark; __proto__=x' };
  const request = await requestFor(t, { headers, protocols: ['v2', 'v1'] }, {}, 'rooms/7?token=a%26b');
  assertHas(request, {
    path: '/rooms/7',
    headers: { 'x-device': 'phone' },
    cookies: { session: 'a b', theme: 'dark' },
    address: '127.0.0.1',
    protocols: ['v2', 'v1'],
  });
  assert.equal(request.query.get('token'), 'a&b');
});

for (const [authorization, expected] of [
  [`bAsIc ${btoa('user:pass:word')}`, { basic: { username: 'user', password: 'pass:word' }, bearer: undefined }],
  ['BEARER abc.def', { basic: undefined, bearer: 'abc.def' }],
  ['Basic !!!', { basic: undefined, bearer: undefined }],
  ['Bearer', { basic: undefined, bearer: undefined }],
]) {
  test(`credentials are parsed from "${authorization}"`, async (t) => {
    assertHas(await requestFor(t, { headers: { authorization } }), expected);
  });
}

test('the identity reaches the handler, and its headers the peer', async (t) => {
  const { url } = await serve(t, {
    authenticate: async () => ({ user: 42, data: { role: 'admin' }, headers: { 'Set-Cookie': ['a=1', 'b=2'] } }),
    open: (conn) => conn.send({ user: conn.user, data: conn.data, url: conn.upgrade.url }),
  });
  const peer = await connect(t, `${url}a?b`);
  assert.deepEqual(JSON.parse(await peer.messages.next()), { user: '42', data: { role: 'admin' }, url: '/a?b' });
  assert.deepEqual(peer.response.headers['set-cookie'], ['a=1', 'b=2']);
});

const teapot = refuse(418, { headers: { 'X-Why': 'tea' }, body: 'short and stout' });
const challenge = (status, value) => ({ status, headers: { 'www-authenticate': value } });
const refusals = {
  'returns nothing': [() => {}, { status: 401 }],
  'returns false': [async () => false, { status: 401 }],
  'returns a refusal': [() => teapot, { status: 418, headers: { 'x-why': 'tea' }, body: 'short and stout' }],
  'throws a refusal': [() => Promise.reject(teapot), { status: 418 }],
  'asks for Basic': [() => refuseBasic({ realm: 'a "b"\r\n' }), challenge(401, /^Basic realm="a \\"b\\"\?\?"/)],
  'asks for Bearer': [
    () => refuseBearer({ realm: 'api', error: 'invalid_token' }),
    challenge(401, 'Bearer realm="api", error="invalid_token"'),
  ],
  throws: [() => assert.fail('database password'), { status: 500, body: '' }],
  'returns true': [() => true, { status: 500, body: '' }],
  'returns no user': [() => ({ user: undefined }), { status: 500, body: '' }],
  'returns a header with a line break': [() => ({ user: 1, headers: { a: 'b\r\nc: d' } }), { status: 500 }],
  hangs: [never, { status: 504 }],
};

for (const [name, [authenticate, expected]] of Object.entries(refusals)) {
  test(`when authenticate ${name}, the answer is ${expected.status}, with no process and no place held`, async (t) => {
    const handler = { authenticate, init: () => assert.fail('a process started') };
    const options = { maxConnections: 1, handshakeTimeout: authenticate === never ? 300 : 10_000 };
    const { url, ref, errors } = await serve(t, handler, options);
    assertHas([await refusal(url), await refusal(url)], [expected, expected]);
    assert.deepEqual(ref.connections(), []);
    assert.equal(errors().length, expected.status === 500 ? 2 : 0);
  });
}

for (const leave of ['end', 'resetAndDestroy']) {
  test(`a peer that leaves during authentication (${leave}) frees its place`, async (t) => {
    const requests = recorder();
    const verdict = gate();
    const authenticate = (request) => (requests.push(request), verdict);
    const { url, port, ref } = await serve(t, { ...echo, authenticate }, { maxConnections: 1 });
    const raw = await tcp(t, port);
    raw.write(HANDSHAKE);
    const aborted = once((await requests.next()).signal, 'abort');
    assert.equal((await refusal(url)).status, 503);
    raw[leave]();
    await aborted;
    verdict.open({ user: 1 });
    assert.equal(await (await connect(t, url)).ask('hi'), 'hi');
    assert.equal(ref.connections().length, 1);
  });
}

test('frames sent along with the handshake are not lost to a slow authenticate', async (t) => {
  const seen = recorder();
  const authenticate = () => new Promise((resolve) => setImmediate(resolve, { user: 1 }));
  const { port } = await serve(t, { authenticate, message: (_, text) => seen.push(text) });
  (await tcp(t, port)).write(Buffer.concat([Buffer.from(HANDSHAKE), frame('early')]));
  assert.equal(await seen.next(), 'early');
});

test('expired credentials close a connection with 3000, unless it renews them', async (t) => {
  const closes = recorder();
  const { url } = await serve(t, {
    ...echo,
    authenticate: ({ path }) => ({ user: path, expiresAt: Date.now() + 200 }),
    open: (conn) => conn.user === '/renews' && conn.renew(new Date(Date.now() + 1e10)),
    close: (_, info) => closes.push(info),
  });
  const [renews, lapses] = [await connect(t, `${url}renews`), await connect(t, `${url}lapses`)];
  assert.equal((await lapses.closed).code, 3000);
  assert.equal((await closes.next()).cause, 'expired');
  assert.equal(await renews.ask('hi'), 'hi');
});

test('the subprotocol is chosen by the list, by a function, or by authenticate', async (t) => {
  const chosen = async (handler, protocols) =>
    (await connect(t, (await serve(t, handler, { protocols })).url, { protocols: ['a', 'b', 'c'] })).protocol;
  assert.equal(await chosen({}), 'a');
  assert.equal(await chosen({}, ['x', 'c', 'a']), 'c');
  assert.equal(await chosen({}, (offered) => offered[1]), 'b');
  assert.equal(await chosen({ authenticate: () => ({ user: 1, protocol: 'c' }) }), 'c');
});

test('by default a page from another host gets 403, and the log names the option', async (t) => {
  const { url, logs } = await serve(t, {});
  for (const origin of ['https://other.example', 'null', 'http://localhost.other.example', 'nonsense']) {
    assert.equal((await refusal(url, { origin })).status, 403);
  }
  assertHas(
    logs.items.filter(({ level }) => level === 40),
    [{ msg: /other\.example.*origins option/ }],
  );
  for (const origin of [undefined, 'http://localhost:5173', 'http://[::1]']) await connect(t, url, { origin });
  await connect(t, url, { origin: 'https://app.example', headers: { host: 'app.example:8443' } });
});

test('origins takes a list, a function or *', async (t) => {
  for (const origins of [['https://app.example'], (origin) => origin === 'https://app.example']) {
    const { url } = await serve(t, {}, { origins });
    await connect(t, url, { origin: 'https://app.example' });
    assert.equal((await refusal(url, { origin: 'http://app.example' })).status, 403);
  }
  await connect(t, (await serve(t, {}, { origins: '*' })).url, { origin: 'https://any.example' });
  const careless = await serve(t, {}, { origins: async () => false });
  assert.equal((await refusal(careless.url, { origin: 'https://any.example' })).status, 403);
});

test('X-Forwarded-For counts only from the proxies named', async (t) => {
  const headers = { 'x-forwarded-for': '198.51.100.1, 203.0.113.9, 10.0.0.2' };
  const address = async (trustProxy) => (await requestFor(t, { headers }, { trustProxy })).address;
  assert.equal(await address(undefined), '127.0.0.1');
  assert.equal(await address(['10.0.0.0/8']), '127.0.0.1');
  assert.equal(await address(['loopback']), '10.0.0.2');
  assert.equal(await address(['loopback', '10.0.0.0/8']), '203.0.113.9');
});

test("a newer connection with the same user and id replaces the older, and another user's is refused", async (t) => {
  const { app, url } = await serve(t, { authenticate: ({ path }) => ({ user: path, id: 'tab/1' }) });
  const [older, newer] = [await connect(t, `${url}u1`), await connect(t, `${url}u1`)];
  assert.match((await older.closed).reason, /replaced/);
  assert.equal((await refusal(`${url}u2`)).status, 409);
  assert.equal(app.sendToConnection('tab/1', 'hi'), true);
  assert.equal(await newer.messages.next(), 'hi');
});
