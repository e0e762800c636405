// Redis as it is run: with a replica, behind sentinels, or as a cluster.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createClient } from 'redis';
import { until, upTo } from './app.js';
import { freePort } from './peers.js';
import { AT_EXIT, scratch, which } from './programs.js';

/** Before Redis 7, a cluster's bus is always this far above its port. */
const BUS_OFFSET = 10_000;

async function portBelowAFreeOne() {
  for (;;) {
    const port = (await freePort()) - BUS_OFFSET;
    const probe = createServer().listen(port, '127.0.0.1');
    const isFree = await once(probe, 'listening').then(
      () => true,
      () => false,
    );
    if (isFree) return once(probe.close(), 'close').then(() => port);
  }
}

/** A server with `port`, `url`, `cli(...)` and `kill()`. `config` is lines of its file. */
export async function redisServer(t, config = [], program = 'redis-server') {
  const port = await (config.includes('cluster-enabled yes') ? portBelowAFreeOne() : freePort());
  const cwd = scratch(AT_EXIT);
  const data = program === 'redis-server' ? ['save ""', 'repl-diskless-sync-delay 0'] : [];
  writeFileSync(join(cwd, 'conf'), ['bind 127.0.0.1', `port ${port}`, ...data, ...config].join('\n'));
  const child = spawn(which(program), [join(cwd, 'conf')], { cwd });
  const kill = () => child.exitCode ?? child.signalCode ?? (child.kill('SIGKILL'), once(child, 'exit'));
  t.after(kill);
  let said = '';
  await new Promise((resolve, reject) => {
    child.stdout.on(
      'data',
      (text) => /Ready to accept|Sentinel ID is/.test((said = said.slice(-2000) + text)) && resolve(),
    );
    child.on('exit', () => reject(new Error(said)));
  });
  const password = config.flatMap((line) => (line.startsWith('requirepass ') ? ['-a', line.slice(12)] : []));
  const cli = async (...args) =>
    (
      await promisify(execFile)(which('redis-cli'), ['-h', '127.0.0.1', '-p', port, ...password, ...args].map(String))
    ).stdout.trim();
  return { port, url: `redis://127.0.0.1:${port}`, cli, kill };
}

export async function replicated(t, config = []) {
  const primary = await redisServer(t, config);
  const replica = await redisServer(t, [...config, `replicaof 127.0.0.1 ${primary.port}`]);
  await until(async () => /master_link_status:up/.test(await replica.cli('info', 'replication')));
  return { primary, replica };
}

/** The replica takes over with all that has been written so far, and then hands back. What `meanwhile` writes is lost. */
export async function failOverAndBack({ primary, replica }, meanwhile) {
  const offsetOf = async ({ cli }) => /master_repl_offset:(\d+)/.exec(await cli('info', 'replication'))[1];
  for (const [from, to] of [
    [primary, replica],
    [replica, primary],
  ]) {
    await until(async () => (await offsetOf(from)) === (await offsetOf(to)));
    await to.cli('replicaof', 'no', 'one');
    if (from === primary) await meanwhile?.();
    await from.cli('replicaof', '127.0.0.1', to.port);
    await until(async () => /master_link_status:up/.test(await from.cli('info', 'replication')));
  }
}

/** Three sentinels with no password, over servers that have one. */
export async function sentinels(t, downAfter = 500) {
  const servers = await replicated(t, ['requirepass sesame', 'masterauth sesame']);
  const settings = [
    `monitor main 127.0.0.1 ${servers.primary.port} 2`,
    'auth-pass main sesame',
    `down-after-milliseconds main ${downAfter}`,
    'failover-timeout main 2000',
  ];
  const watchers = [];
  while (watchers.length < 3)
    watchers.push(
      await redisServer(
        t,
        settings.map((line) => `sentinel ${line}`),
        'redis-sentinel',
      ),
    );
  for (const { cli } of watchers) {
    await until(async () => /num-slaves\n1\nnum-other-sentinels\n2/.test(await cli('sentinel', 'master', 'main')));
  }
  return { ...servers, watchers };
}

/** A new Valkey cluster calls itself ok a moment before a PUBLISH passes between every two of its servers. */
async function untilAllHearEachOther(servers) {
  const heard = new Set();
  const clients = await Promise.all(servers.map(({ url }) => createClient({ url }).connect()));
  try {
    await Promise.all(clients.map((client, to) => client.subscribe('ready', (from) => heard.add(`${from} ${to}`))));
    await until(async () => {
      await Promise.all(servers.map(({ cli }, from) => cli('publish', 'ready', from)));
      return heard.size === servers.length ** 2;
    });
  } finally {
    for (const client of clients) client.destroy();
  }
}

/** Three primaries, and a replica of the first. */
export async function redisCluster(t, nodeTimeout = 1000) {
  const servers = [];
  while (servers.length < 4) {
    const config = ['cluster-enabled yes', `cluster-node-timeout ${nodeTimeout}`, 'repl-ping-replica-period 1'];
    const server = await redisServer(t, config);
    servers.push({ ...server, id: await server.cli('cluster', 'myid') });
  }
  const [primaries, replica] = [servers.slice(0, 3), servers[3]];
  for (const [at, { cli }] of primaries.entries()) {
    await cli('cluster', 'addslots', ...upTo(16_384).slice(at * 5462, (at + 1) * 5462));
    await cli('cluster', 'set-config-epoch', at + 1);
  }
  for (const { port } of servers.slice(1)) await servers[0].cli('cluster', 'meet', '127.0.0.1', port);
  await until(async () => (await replica.cli('cluster', 'replicate', primaries[0].id)) === 'OK');
  for (const { cli } of servers) {
    await until(
      async () => /cluster_state:ok/.test(await cli('cluster', 'info')) && /slave /.test(await cli('cluster', 'nodes')),
    );
  }
  await until(
    async () =>
      /master_link_status:up/.test(await replica.cli('info', 'replication')) &&
      !/master_repl_offset:0\b/.test(await replica.cli('info', 'replication')),
  );
  await untilAllHearEachOther(primaries);
  return { primaries, replica };
}
