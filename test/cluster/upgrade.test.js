// A node of an earlier release, built from the repository's history, beside one of today's.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import * as today from 'sockvisor';
import { recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { ROOT } from '../support/cli.js';
import { scratch } from '../support/programs.js';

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
  await build({ stdin, outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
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
