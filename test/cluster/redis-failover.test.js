import assert from 'node:assert/strict';
import test from 'node:test';
import { worker } from 'sockvisor';
import { redis } from 'sockvisor/redis';
import { boot, gate, until } from '../support/app.js';
import { member, oneRuns, ROOMS, roomsFlow } from '../support/fleet.js';
import { needsProgram, serverIsBefore } from '../support/programs.js';
import { redisCluster, replicated, sentinels } from '../support/redis.js';

const needed = needsProgram('redis-server');
const withShards = { ...needed, ...(serverIsBefore('redis-server', '7') && { skip: 'needs Redis 7' }) };

async function pair(t, options) {
  const nodes = [
    await member(t, redis({ lease: 2000, ...options })),
    await member(t, redis({ lease: 2000, ...options })),
  ];
  await roomsFlow(nodes);
  await oneRuns(nodes);
  return nodes;
}

/** A newcomer at the new primary hears the others, and that server has the lease of the one child that runs. */
async function movedTo(t, nodes, server, url = server.url) {
  // A sentinel drops the clients of a server that it promotes.
  await until(async () => (await server.cli('role').catch(() => '')).startsWith('master'));
  const all = [...nodes, await member(t, redis({ url, lease: 2000 }))];
  await roomsFlow(all);
  await until(
    async () => (await (await oneRuns(all)).link()).node === (await server.cli('-c', 'get', 'sockvisor.global.job')),
  );
}

test('nodes follow a primary that is demoted under them', needed, async (t) => {
  const { primary, replica } = await replicated(t);
  const nodes = await pair(t, { url: primary.url });
  await primary.cli('failover');
  await movedTo(t, nodes, replica);
  await primary.kill();
  await replica.cli('client', 'kill', 'type', 'normal');
  await roomsFlow(nodes);
});

test(
  'from one sentinel, nodes find the primary, and the next when both are killed',
  needsProgram('redis-sentinel'),
  async (t) => {
    const { primary, replica, watchers } = await sentinels(t);
    const nodes = await pair(t, { url: watchers[0].url, password: 'sesame' });
    const lost = await member(
      t,
      redis({ sentinelRootNodes: [{ host: '127.0.0.1', port: watchers[1].port }], name: 'other' }),
    );
    await lost.said(/sentinel watches main.*option name/);
    await Promise.all([watchers[0].kill(), primary.kill()]);
    await movedTo(t, nodes, replica, replica.url.replace('//', '//:sesame@'));
  },
);

test('nodes follow a failover that a sentinel is told to make', needsProgram('redis-sentinel'), async (t) => {
  const { replica, watchers } = await sentinels(t, 5000);
  const sentinelRootNodes = watchers.map(({ port }) => ({ host: '127.0.0.1', port }));
  const nodes = await pair(t, { sentinelRootNodes, name: 'main', password: 'sesame' });
  await until(async () => (await watchers[0].cli('sentinel', 'failover', 'main')) === 'OK');
  await movedTo(t, nodes, replica, replica.url.replace('//', '//:sesame@'));
});

test('on a cluster, rooms are sharded, and outlast a moved slot and a killed primary', withShards, async (t) => {
  const { primaries, replica } = await redisCluster(t);
  const nodes = await pair(t, { url: primaries[0].url });
  const channels = await Promise.all(
    primaries.map(async ({ cli }) => (await cli('pubsub', 'shardchannels', '*.room.*')).split('\n')),
  );
  assert.deepEqual(channels.flat().sort(), ROOMS.map((room) => `sockvisor.room.${room}`).sort());

  const [from, to] = primaries.slice(1);
  const slot = await from.cli('cluster', 'keyslot', channels[1][0]);
  await to.cli('cluster', 'setslot', slot, 'importing', from.id);
  for (const { cli } of [to, from, primaries[0]]) await cli('cluster', 'setslot', slot, 'node', to.id);
  await roomsFlow(nodes);

  await primaries[0].kill();
  await movedTo(t, nodes, replica);
  await roomsFlow(
    await pair(t, { rootNodes: [{ url: primaries[0].url }, { url: to.url }], sharded: false, prefix: 'whole' }),
  );
  assert.equal(await to.cli('pubsub', 'shardchannels', 'whole.*'), '');
});

test(
  'sharded nodes, unsharded ones and a plain PUBLISH hear each other, and one dead shard stops no other',
  withShards,
  async (t) => {
    const { primaries } = await redisCluster(t);
    for (const { cli } of primaries) await cli('config', 'set', 'cluster-require-full-coverage', 'no');
    const [{ url, cli }, , doomed] = primaries;
    const nodes = [
      await member(t, redis({ url })),
      await member(t, redis({ url, sharded: false })),
      await member(t, redis({ url })),
    ];
    await roomsFlow(nodes);
    await cli('publish', 'sockvisor.publish', '{"room":"room0","user":null,"data":"outside"}');
    await Promise.all(nodes.map(({ heard }) => heard.find(([, data]) => data === 'outside')));

    await nodes.splice(1, 1)[0].app.stop();
    await cli('config', 'resetstat');
    await until(async () => (await roomsFlow(nodes), /cmdstat_spublish/.test(await cli('info', 'commandstats'))));

    await doomed.kill();
    const newcomer = await member(t, redis({ url }));
    await newcomer.said(/refused a subscription.*primary of its slot is out of reach/);
    const room = (await cli('pubsub', 'shardchannels', '*.room.*')).split('\n')[0].split('.').at(-1);
    nodes[0].app.publish(room, 'still');
    await Promise.all([nodes[1], newcomer].map(({ heard }) => heard.find(([, data]) => data === 'still')));
  },
);

test(
  'when one primary of a cluster loses its connections and leases, a standby waits for the holder to stop',
  withShards,
  async (t) => {
    const [LEASE, KEY] = [4000, 'sockvisor.global.only'];
    const { primaries } = await redisCluster(t, 30_000);
    const owner = primaries[Math.floor((await primaries[0].cli('cluster', 'keyslot', KEY)) / 5462)];
    await owner.cli('set', KEY, 'another node');
    const started = gate();
    const only = worker({
      id: 'only',
      name: 'only',
      global: true,
      handler: { init: () => started.open(performance.now()) },
    });
    await boot(t, [only], { broker: redis({ url: primaries.find((each) => each !== owner).url, lease: LEASE }) });
    const lostAt = performance.now();
    await owner.cli('client', 'kill', 'type', 'normal');
    await owner.cli('del', KEY);
    assert.ok((await started) - lostAt >= LEASE * 0.7);
  },
);
