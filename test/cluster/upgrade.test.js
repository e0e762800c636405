// A node of an earlier release, built from the repository's history, beside one of today's.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import * as today from 'sockvisor';
import { decodeEntry, newTag } from '../../dist/src/rooms/journal/entry.js';
import { OPEN_STORE } from '../../dist/src/rooms/journal/store.js';
import { recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { ROOT } from '../support/cli.js';
import { connected } from '../support/nats.js';
import { scratch } from '../support/programs.js';
import { failOverAndBack, replicated } from '../support/redis.js';

const RELEASE = '8cc0e72';
const inHistory = spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: ROOT }).status === 0;
const history = inHistory ? {} : { skip: `needs the commit ${RELEASE}: git fetch --unshallow` };

/** Its library, without the command line, on today's dependencies. */
async function earlierRelease(t) {
  const folder = scratch(t);
  execFileSync('tar', ['-x', '-C', folder], {
    input: execFileSync('git', ['archive', RELEASE, 'src'], { cwd: ROOT, maxBuffer: 2 ** 26 }),
  });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const contents = ['index', 'cluster/brokers/redis', 'cluster/brokers/nats'].map(
    (file) => `export * from './src/${file}.ts';`,
  );
  const outfile = join(folder, 'release.mjs');
  const stdin = { contents: contents.join(''), resolveDir: folder };
  await build({
    stdin,
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    logLevel: 'error',
  });
  return import(pathToFileURL(outfile));
}

async function nodeOf(t, { start, supervisor, worker, journal }, broker, name) {
  const heard = recorder();
  const ear = {
    async init(self) {
      self.join('plain');
      self.track('here', name);
      self.watchPresence('here');
      await self.follow('kept');
    },
    info: (_, message) => heard.push(message),
  };
  const job = { call: (self, request) => (request === 'refuse' ? self.defer().reject(new Error('no')) : name) };
  const children = [
    journal({ id: 'journal', rooms: ['kept'] }),
    worker({ id: 'ear', handler: ear }),
    worker({ id: 'job', name: 'job', global: true, handler: job }),
  ];
  const app = await start(supervisor({ id: 'app', children }), { broker, nodeName: name, logger: false });
  t.after(() => app.stop());
  return { app, heard, name };
}

for (const kind of BROKERS) {
  for (const order of ['earlier', 'later']) {
    test(
      `${kind.name}: two releases share rooms, journals, presence and a global child that the ${order} holds`,
      { ...kind.needed, ...history },
      async (t) => {
        const [earlier, { url }] = await Promise.all([earlierRelease(t), kind.server(t)]);
        const options = { url, lease: 3000 };
        const starts = [
          () => nodeOf(t, earlier, earlier[kind.name](options), 'earlier'),
          () => nodeOf(t, today, kind.adapter(options), 'later'),
        ];
        if (order === 'later') starts.reverse();
        const holder = await starts[0]();
        await until(async () => (await holder.app.ref('job').status()).phase === 'running');
        const other = await starts[1]();

        for (const [from, to] of [
          [holder, other],
          [other, holder],
        ]) {
          from.app.publish('plain', `from ${from.name}`);
          await to.heard.find((message) => message === `from ${from.name}`);
          const cursor = await from.app.append('kept', from.name);
          assert.equal((await to.heard.find((message) => message.cursor === cursor)).data, from.name);
          await to.heard.find(({ joined }) => joined?.some(({ meta }) => meta === from.name));
          assert.deepEqual((await to.app.presence('here')).map(({ meta }) => meta).sort(), ['earlier', 'later']);
        }
        assert.equal(await other.app.ref('job').call(), holder.name);
        await assert.rejects(other.app.ref('job').call('refuse'), { code: 'REJECTED', message: 'no' });
        assert.equal((await other.app.ref('job').status()).phase, 'running');
        await until(async () => /^sockvisor_global_up{name="job"} 1$/m.test(await other.app.metrics()));

        await holder.app.stop();
        await other.heard.find(({ left }) => left?.some(({ meta }) => meta === holder.name));
        await until(() =>
          other.app
            .ref('job')
            .call(undefined, { timeout: 200 })
            .then(
              (name) => name === other.name,
              () => false,
            ),
        );
      },
    );
  }
}

test(
  'redis: after a failover, the releases give each other no gap',
  { ...BROKERS[0].needed, ...history },
  async (t) => {
    const [earlier, servers] = await Promise.all([earlierRelease(t), replicated(t)]);
    const limits = { keep: 100, keepFor: 60_000, maxBytes: 2 ** 20, maxRooms: 100 };
    /** Each appends in turn. It gives the room's entries, with a gap as `-`. */
    async function takeTurns(...adapters) {
      let store;
      for (const adapter of adapters) {
        store = (await connected(t, adapter({ url: servers.primary.url })))[OPEN_STORE]('p.journal.j', limits);
        await store.append('r', newTag(), Buffer.from(adapter === earlier.redis ? 'e' : 't'));
      }
      return (await store.read('r', 1))
        .map(decodeEntry)
        .map(({ body }) => (body[0] === 255 ? '-' : body))
        .join('');
    }
    const both = [earlier.redis, BROKERS[0].adapter];
    await failOverAndBack(servers);
    assert.equal(await takeTurns(...both, ...both), 'etet');
    await failOverAndBack(servers);
    assert.equal(await takeTurns(...both, ...both), 'etete-tet');
  },
);
