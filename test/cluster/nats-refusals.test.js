import assert from 'node:assert/strict';
import test from 'node:test';
import { Kvm } from '@nats-io/kv';
import { jwtAuthenticator, nkeys } from '@nats-io/transport-node';
import { nats } from 'sockvisor/nats';
import { until } from '../support/app.js';
import { connected, JETSTREAM, natsServer, needsNats, node, plainClient } from '../support/nats.js';
import { tcpRelay } from '../support/relay.js';

const BYTE = Buffer.from('x');
const LOGIN = { user: 'u', pass: 'p' };
const user = (publish, subscribe) =>
  `authorization { users: [{ user: u, password: p, permissions: ${JSON.stringify({ publish, subscribe })} }] }`;
const stream = (prefix, ...verbs) => verbs.map((verb) => `$JS.API.STREAM.${verb}.KV_${prefix}-leases`);
const told = ({ refusals }) => refusals.items.map(({ operation, channel }) => `${operation} ${channel}`);

test('a user with the least privileges runs rooms and a global child, with nothing to log', needsNats, async (t) => {
  const api = stream('sockvisor', 'INFO', 'CREATE', 'MSG.GET');
  const permissions = user(['sockvisor.>', '$KV.sockvisor-leases.>', ...api], ['sockvisor.>', '_INBOX.>']);
  const { url } = await natsServer(t, `${JETSTREAM}\n${permissions}`);
  const [a, b] = [await node(t, nats({ url, ...LOGIN })), await node(t, nats({ url, ...LOGIN }))];
  await until(() => a.runs || b.runs);
  for (const { app } of [a, b]) assert.equal(await app.ref('only').call(), 'here');
  a.app.publish('r', 'hello');
  await b.heard.next();
  assert.deepEqual([...a.logs.items, ...b.logs.items], []);
});

test('a forbidden channel is told before the flush, and the others go on', needsNats, async (t) => {
  const { url } = await natsServer(t, user({ deny: 'p.mute' }, { deny: 'p.deaf' }));
  const [a, b] = [await connected(t, nats({ url, ...LOGIN })), await connected(t, nats({ url, ...LOGIN }))];
  for (const channel of ['p.deaf', 'p.mute', 'p.fine']) b.subscribe(channel);
  await b.flush();
  assert.deepEqual(told(b), ['subscribe p.deaf']);
  assert.match(b.refusals.items[0].remedy, /subscribe to p\.>/);
  for (let n = 0; n < 50; n++) a.publish('p.mute', BYTE);
  a.publish('p.fine', Buffer.alloc(a.maxMessageSize + 1));
  a.publish('p.fine', BYTE);
  await a.flush();
  assert.deepEqual(told(a), ['publish p.fine', ...Array(50).fill('publish p.mute')]);
  assert.match(a.refusals.items[0].remedy, /max_payload/);
  assert.deepEqual(await b.heard.reach(1), ['p.fine']);
});

test('subscriptions over the limit are named, and can be made once there is room', needsNats, async (t) => {
  const server = await natsServer(t, `${JETSTREAM}\nmax_subscriptions: 200`);
  const [a, b] = [await connected(t, nats({ url: server.url })), await connected(t, nats({ url: server.url }))];
  for (let n = 0; n < 202; n++) a.subscribe(`p.${n}`);
  a.unsubscribe('p.0');
  a.subscribe('p.202');
  await a.flush();
  assert.deepEqual(told(a).sort(), ['subscribe p.201', 'subscribe p.202']);
  await assert.rejects(a.claim('p.key', 'a', 1000), { remedy: /max_subscriptions/ });
  for (const channel of ['p.1', 'p.2']) a.unsubscribe(channel);
  a.subscribe('p.202');
  assert.equal(await a.claim('p.key', 'a', 1000), true);
  for (const channel of ['p.201', 'p.200', 'p.202']) b.publish(channel, BYTE);
  assert.deepEqual(await a.heard.reach(2), ['p.200', 'p.202']);
  await server.kill();
  assert.equal((await a.lost).remedy, undefined);
});

test('a wrong or withdrawn password and a full server are refusals, and an outage is not', needsNats, async (t) => {
  const config = (password) => `max_connections: 1\nauthorization { user: u, password: ${password} }`;
  const server = await natsServer(t, config('p'));
  const broker = nats({ url: server.url, ...LOGIN });
  const a = await connected(t, broker);
  await assert.rejects(connected(t, broker), { remedy: /max_connections/ });
  await server.reload(config('other'));
  await a.lost;
  await assert.rejects(connected(t, broker), { remedy: /password/ });
  await server.kill();
  await assert.rejects(connected(t, broker), (error) => error.remedy === undefined);
});

function jwt(issuer, subject, claims, exp) {
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const body = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), exp, nats: { ...claims, version: 2 } };
  const text = `${encode({ typ: 'JWT', alg: 'ed25519-nkey' })}.${encode(body)}`;
  return `${text}.${Buffer.from(issuer.sign(Buffer.from(text))).toString('base64url')}`;
}

test(
  "credentials that expire end the connection with a remedy, and a user's own payload limit holds",
  needsNats,
  async (t) => {
    const [operator, owner, member] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
    const unlimited = { subs: -1, data: -1, payload: -1 };
    const { url } = await natsServer(
      t,
      `operator: "${jwt(operator, operator, { type: 'operator' })}"
    resolver: MEMORY
    resolver_preload { ${owner.getPublicKey()}: "${jwt(operator, owner, { type: 'account', limits: { ...unlimited, conn: -1 } })}" }`,
    );
    const token = jwt(owner, member, { type: 'user', ...unlimited, payload: 500 }, Math.ceil(Date.now() / 1000) + 2);
    const a = await connected(t, nats({ url, authenticator: jwtAuthenticator(token, member.getSeed()) }));
    assert.equal(a.maxMessageSize, 500);
    assert.match((await a.lost).remedy, /Renew/);
  },
);

test('a node that is dropped as a slow consumer is pointed to that cause', needsNats, async (t) => {
  const server = await natsServer(t, 'max_pending: 2MB\nwrite_deadline: "100ms"');
  const relay = await tcpRelay(t, server.port);
  const [slow, fast] = [await connected(t, nats({ port: relay.port })), await connected(t, nats({ url: server.url }))];
  slow.subscribe('p.flood');
  await slow.flush();
  const link = await relay.links.next();
  link.stall();
  for (let n = 0; n < 32; n++) fast.publish('p.flood', Buffer.alloc(2 ** 20));
  await server.said(/Slow Consumer/);
  link.flow();
  assert.match((await slow.lost).message, /Slow Consumer/);
});

const account = (limits) =>
  `${JETSTREAM}\naccounts { A { ${limits}, users: [{ user: u, password: p }] }, B { jetstream: enabled } }`;

for (const [trouble, config, remedy] of [
  ['no JetStream', '', /-js/],
  ['no JetStream in the account', account('jetstream: disabled'), /for the account/],
  ['no storage', account('jetstream { max_file: 1, max_mem: 0 }'), /max_file/],
  [
    "no right to JetStream's API",
    `${JETSTREAM}\n${user({ deny: '$JS.>' }, '>')}`,
    /publish to \$JS\.API\.STREAM\.INFO/,
  ],
  ['no right to write', `${JETSTREAM}\n${user({ deny: '$KV.>' }, '>')}`, /publish to \$KV\.p-leases\.>/],
  ['no inbox', `${JETSTREAM}\n${user('>', 'p.>')}`, /subscribe to _INBOX\.>/],
]) {
  test(`with ${trouble}, each claim is refused with the remedy, and channels are not blamed`, needsNats, async (t) => {
    const a = await connected(t, nats({ url: (await natsServer(t, config)).url, ...LOGIN }));
    // From nats-server 2.10, an account that has stored nothing yet is not held to its limit.
    if (trouble === 'no storage') await a.claim('p.first', 'a', 1000).catch(() => {});
    for (const key of ['p.one', 'p.two']) await assert.rejects(a.claim(key, 'a', 1000), { remedy });
    await a.flush();
    assert.deepEqual(told(a), []);
  });
}

test('a user who may only read directly keeps leases on one replica, with a warning', needsNats, async (t) => {
  const { url } = await natsServer(t, `${JETSTREAM}\n${user({ deny: stream('p', 'MSG.GET') }, '>')}`);
  const a = await connected(t, nats({ url, ...LOGIN }));
  const claims = [];
  for (const holder of ['a', 'a', 'b']) claims.push(await a.claim('p.key', holder, 60_000));
  assert.deepEqual(claims, [true, true, false]);
  assert.match(await a.warnings.next(), /MSG\.GET/);
});

test('a single server warns of replicas, and a deleted bucket is made again', needsNats, async (t) => {
  const server = await natsServer(t, JETSTREAM);
  const a = await connected(t, nats({ url: server.url, replicas: 3 }));
  assert.equal(await a.claim('p.key', 'a', 1000), true);
  assert.match(await a.warnings.next(), /has 1 replica, not 3, since JetStream is not clustered/);
  await (await new Kvm(await plainClient(t, server)).open('p-leases')).destroy();
  await assert.rejects(a.claim('p.key', 'a', 1000), /stream not found/);
  assert.equal(await a.claim('p.key', 'a', 1000), true);
});

test('an option is used or warned of', needsNats, async (t) => {
  const { url, port } = await natsServer(t);
  for (const options of [
    { port },
    { servers: `127.0.0.1:${port}` },
    { url: 'nats://127.0.0.1', port },
    { servers: [url] },
  ]) {
    const broker = nats({ ...options, reconnect: false, name: 'n' });
    assert.equal(broker.url, url);
    assert.deepEqual((await connected(t, broker)).warnings.items, []);
  }
  const { warnings } = await connected(t, nats({ url, port: 1, tokn: 't', waitOnFirstConnect: true, pass: 'p' }));
  assert.equal(warnings.items.length, 4);
  assert.match(
    warnings.items.join('\n'),
    /Did you mean token[^]*waitOnFirstConnect has no[^]*port has no[^]*pass has no/,
  );
  assert.throws(() => nats({ replicas: 6 }), /replicas must be/);
  assert.throws(() => nats({ servers: ['ws://127.0.0.1'] }), /servers must be/);
});
