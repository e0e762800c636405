import assert from 'node:assert/strict';
import test from 'node:test';
import fc from 'fast-check';
import { createClient } from 'redis';
import { slotOf } from '../../dist/src/cluster/brokers/redis/primaries.js';
import { needsProgram } from '../support/programs.js';
import { redisServer } from '../support/redis.js';

test("a name's hash slot is the one that Redis gives it", needsProgram('redis-server'), async (t) => {
  const { url } = await redisServer(t, ['cluster-enabled yes']);
  const client = await createClient({ url })
    .on('error', () => {})
    .connect();
  t.after(() => client.destroy());
  const name = fc.string({ unit: fc.constantFrom('a', 'é', '😀', '{', '}', '\n', '.') });
  const same = async (key) => assert.equal(slotOf(key), await client.clusterKeySlot(key));
  await fc.assert(fc.asyncProperty(name, same), { seed: 1, numRuns: 500 });
});
