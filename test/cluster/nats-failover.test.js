import assert from 'node:assert/strict';
import test from 'node:test';
import { Kvm } from '@nats-io/kv';
import { nats } from 'sockvisor/nats';
import { until } from '../support/app.js';
import { connected, JETSTREAM, natsCluster, needsNats, node, plainClient } from '../support/nats.js';
import { certificate, needsProgram } from '../support/programs.js';

/** JetStream's elections take seconds, whatever the lease, and requests fail meanwhile. */
const eventually = (check) => until(() => Promise.resolve(check()).catch(() => false), 40_000);

const API = ['INFO', 'CREATE', 'UPDATE', 'MSG.GET'].map((verb) => `$JS.API.STREAM.${verb}.KV_p-leases`);
const LEAST = JSON.stringify({ publish: ['p.>', '$KV.p-leases.>', ...API], subscribe: ['p.>', '_INBOX.>'] });
const USERS = `no_auth_user: any
authorization { users: [{ user: any, password: p }, { user: least, password: p, permissions: ${LEAST} }] }`;

const bucketInfo = async (client, name) =>
  (await client.request(`$JS.API.STREAM.INFO.KV_${name}-leases`, '', { timeout: 500 })).json();

async function replicated(client, name) {
  const { cluster } = await bucketInfo(client, name);
  return cluster.replicas.filter(({ current }) => current).length === 2;
}

test('leases are replicated, and an app outlives the server in its URL, which led them', needsNats, async (t) => {
  const servers = await natsCluster(t, `${JETSTREAM}\n${USERS}`);
  const client = await plainClient(t, servers[0]);

  await t.test('a bucket of one replica is raised, and its entries stay as KV clients know them', async (t) => {
    await eventually(() => new Kvm(client).create('probe', { replicas: 3 }));
    const old = await new Kvm(client).create('p-leases', { history: 1 });
    await old.put('p.theirs', 'old 60000');
    const a = await connected(t, nats({ url: servers[0].url, user: 'least', pass: 'p' }));
    assert.equal(await a.claim('p.theirs', 'a', 60_000), false);
    await eventually(() => replicated(client, 'p'));
    await eventually(() => a.claim('p.ours', 'a', 60_000));
    assert.equal((await bucketInfo(client, 'p')).config.allow_direct, false);
    assert.equal((await (await new Kvm(client).create('p-leases')).get('p.ours')).string(), 'a 60000');
    assert.equal(await a.claim('p.theirs', 'a', 60_000), false);
  });

  await t.test('the replicas option is kept to, or warned of', async (t) => {
    const one = await connected(t, nats({ url: servers[0].url, replicas: 1 }));
    assert.equal(await one.claim('one.key', 'a', 1000), true);
    assert.equal((await bucketInfo(client, 'one')).config.num_replicas, 1);
    const five = await connected(t, nats({ url: servers[0].url, replicas: 5 }));
    assert.equal(await five.claim('five.key', 'a', 1000), true);
    assert.match(await five.warnings.next(), /not 5, and could not be raised/);
  });

  const maker = await connected(t, nats({ url: servers[0].url }));
  await eventually(() => maker.claim('sockvisor.key', 'a', 1000));
  await eventually(() => replicated(client, 'sockvisor'));
  const { leader } = (await bucketInfo(client, 'sockvisor')).cluster;
  const victim = servers.find(({ name }) => name === leader);
  const [a, b] = [
    await node(t, nats({ url: victim.url, lease: 1000 })),
    await node(t, nats({ url: victim.url, lease: 1000 })),
  ];
  await eventually(() => a.runs || b.runs);
  await victim.kill();
  await until(() => (a.app.publish('r', 'hello'), b.heard.items.length > 0));
  await until(() => !a.runs && !b.runs);
  await eventually(() => a.runs || b.runs);
  assert.notEqual(a.runs, b.runs);
});

test('a frozen server is passed over, unless the node is told to ignore the others', needsNats, async (t) => {
  const [first, second] = await natsCluster(t);
  const [roaming, fixed] = [nats({ url: first.url }), nats({ url: first.url, ignoreClusterUpdates: true })];
  for (const broker of [roaming, fixed]) await connected(t, broker);
  first.signal('SIGSTOP');
  await connected(t, nats({ servers: [first.url, second.url], noRandomize: true, timeout: 600_000 }));
  await connected(t, roaming);
  await first.kill();
  await assert.rejects(connected(t, fixed), /refused/);
});

test('a node leaves a server in lame duck mode before it is thrown out', needsNats, async (t) => {
  const [first] = await natsCluster(t);
  const broker = nats({ url: first.url });
  const a = await connected(t, broker);
  first.signal('SIGUSR2');
  assert.match((await a.lost).message, /lame duck/);
  await connected(t, broker);
});

const needsTls = { ...needsNats, ...needsProgram('openssl') };

test("advertised servers get the URL's credentials, and are checked against its name", needsTls, async (t) => {
  const { cert, certFile, keyFile } = certificate(t, 'localhost', 'DNS:localhost');
  const tls = `tls { cert_file: "${certFile}", key_file: "${keyFile}" }`;
  const [first] = await natsCluster(t, `${tls}\nauthorization { user: u, password: p }`);
  // The capitals tell the URL's name from `localhost`, which Node falls back on when it is given none.
  const url = `tls://u:p@LocalHost:${first.port}`;
  await assert.rejects(connected(t, nats({ url })), { remedy: /tls\.ca/ });
  const names = [];
  const broker = nats({ url, tls: { ca: `${cert}`, checkServerIdentity: (name) => void names.push(name) } });
  await connected(t, broker);
  await first.kill();
  await connected(t, broker);
  assert.equal(names.at(-1), 'LocalHost');
});

test('a user who may only read directly is left a bucket that it can read', needsNats, async (t) => {
  const publish = ['sockvisor.>', '$KV.>', '$JS.API.STREAM.*.KV_sockvisor-leases', '$JS.API.DIRECT.GET.>'];
  const user = `{ user: u, password: p, permissions: { publish: ${JSON.stringify(publish)} } }`;
  const [{ url }] = await natsCluster(t, `${JETSTREAM}\nauthorization { users: [${user}] }`);
  for (let n = 0; n < 2; n++) {
    const connection = await connected(t, nats({ url, user: 'u', pass: 'p' }));
    await until(() => connection.claim(`sockvisor.key${n}`, 'me', 60_000).catch(() => false));
    assert.match(connection.warnings.items.join(), /cannot be read through its leader/);
  }
});
