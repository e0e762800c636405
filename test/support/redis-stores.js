// Redis as a journal's store, in each of the ways that it is run.
import { redis } from 'sockvisor/redis';
import { needsProgram } from './programs.js';
import { redisCluster, redisServer, sentinels } from './redis.js';

/** So long that a busy machine causes no failover. */
const DOWN_AFTER = 30_000;

const store = (name, program, optionsFor) => ({
  name,
  needed: needsProgram(program),
  async start(t) {
    const own = await optionsFor(t);
    return (options) => redis({ ...own, ...options });
  },
});

export const REDIS_STORES = [
  store('Redis', 'redis-server', async (t) => ({ url: (await redisServer(t)).url })),
  store('Redis Sentinel', 'redis-sentinel', async (t) => ({
    url: (await sentinels(t, DOWN_AFTER)).watchers[0].url,
    password: 'sesame',
  })),
  store('Redis Cluster', 'redis-server', async (t) => ({ url: (await redisCluster(t, DOWN_AFTER)).primaries[0].url })),
];
