import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas, until } from '../support/app.js';
import { chatter, handlerFile, runNodes } from '../support/primary.js';

const versions = (peers) => Promise.all(peers.map(async (peer) => (await peer.order()).version));

async function replace(app, peer) {
  const before = app.logs({ event: 'node_started' }).length;
  process.kill(peer.who.pid, 'SIGKILL');
  await until(() => app.logs({ event: 'node_started' }).length > before);
  return until(async () => ((next) => next.who.node === peer.who.node && next)(await app.visit()));
}

test('a swap that one node refuses changes none, a good one changes all, and a later node has it and can roll it back', async (t) => {
  const refusing = `migrate(state) { if (node === '2') throw new Error('not here'); return { count: -1000 }; },`;
  const files = {
    'refused.ts': handlerFile(9, refusing),
    'unloadable.ts': `${handlerFile(9)}; if (node === '2') throw new Error('not loaded here');`,
    'v2.ts': handlerFile(2, `migrate: (state) => ({ count: state.count + 1e6 }),`),
  };
  const app = await runNodes(t, { files });
  const peers = await app.peers();
  const hush = chatter(peers[0]);

  assertHas(await app.cli('swap ws refused.ts'), {
    code: 1,
    err: /keeps its handler: .* did not migrate \(not here\).* \(on node 2\)$/,
  });
  assertHas(await app.cli('swap ws unloadable.ts'), { code: 1, err: /not loaded here.* \(on node 2\)$/ });
  for (const peer of peers) assert.ok((await peer.order()).count > 0);
  assert.deepEqual(await versions(peers), [1, 1]);

  assertHas(await app.json('swap ws v2.ts'), { path: '/app/ws', version: 2, processes: 2, files: ['v2.ts'] });
  for (const peer of peers) assert.equal(Math.floor((await peer.order()).count / 1e6), 1);
  const said = await hush();
  await peers[1].hears(said.at(-1));
  assert.deepEqual(peers[1].heard, said);

  app.write('v2.ts', 'no longer code (');
  peers[1] = await replace(app, peers[1]);
  assert.deepEqual(await versions(peers), [2, 2]);
  assertHas(await app.json('rollback ws'), { version: 1 });
  assert.deepEqual(await versions(peers), [1, 1]);
  assertHas(await app.cli('rollback ws'), { code: 1, err: /has no earlier handler/ });
});

test('while one node waits for a callback the others serve on, and if it outlasts the timeout none is swapped', async (t) => {
  const app = await runNodes(t, { files: { 'v2.ts': handlerFile(2) } });
  const [first, second] = await app.peers();
  void second.order({ wait: 600_000 });
  const hush = chatter(first);
  assertHas(await app.cli('swap ws v2.ts --timeout 1000'), { code: 1, err: /outlasted 1000 ms.* \(on node 2\)$/ });
  assert.equal((await first.order()).version, 1);

  const swapping = app.json('swap ws v2.ts --timeout 60000');
  await first.hears(first.heard.length + 300);
  const { children } = await app.json('tree ws --node 2');
  assertHas(await app.cli(['kill', children[0].path]), { code: 0 });
  assertHas(await swapping, { version: 2, processes: 1 });
  await hush();
});

test('rollbackAfter on one node rolls back all, and a rollback ends a trial on any node before it goes back', async (t) => {
  const app = await runNodes(t, { files: { 'v2.ts': handlerFile(2), 'v3.ts': handlerFile(3) } });
  const peers = await app.peers();
  await app.json('swap ws v2.ts');
  await app.json('swap ws v3.ts --rollback-after 0/60000');
  // The guard is armed on a later node too.
  const later = await replace(app, peers[1]);
  void later.order({ crash: true });
  await app.logged({ event: 'swap', node: '1', rollback: true });
  assert.equal((await peers[0].order()).version, 2);
  peers[1] = await replace(app, later);
  assert.deepEqual(await versions(peers), [2, 2]);

  await app.json('swap ws handler.ts');
  const { children } = await app.json('tree ws --node 2');
  assertHas(await app.json(`swap ${children[0].path} v3.ts`), { processes: 1 });
  assert.deepEqual(await versions(peers), [1, 3]);
  await app.json('rollback ws');
  assert.deepEqual(await versions(peers), [1, 1]);
  await app.json('rollback ws');
  assert.deepEqual(await versions(peers), [2, 2]);
});

test('--watch swaps every node, and a file that does not compile none', async (t) => {
  const app = await runNodes(t, { flags: ['--watch'] });
  const peers = await app.peers();
  app.write('handler.ts', 'export default {');
  await app.logged({ event: 'swap_failed', node: 'primary' });
  app.write('handler.ts', handlerFile(2));
  for (const node of ['1', '2']) await app.logged({ event: 'swap', node });
  assert.deepEqual(await versions(peers), [2, 2]);
});

const jobFile = (version, more = '') => `export default { version: ${version}, ${more} };`;
const GLOBAL_SUPERVISOR = {
  'app.ts': `
    import { supervisor, worker } from 'sockvisor';
    import handler from './job.js';
    const job = worker({ id: 'job', name: 'job', handler });
    export default supervisor({ id: 'app', children: [supervisor({ id: 'g', name: 'g', global: true, children: [job] })] });`,
  'job.ts': jobFile(1),
  'v2.ts': jobFile(2),
};

test('a swap below a global supervisor moves with it, and a node that stands by takes no orders for it', async (t) => {
  const app = await runNodes(t, { files: GLOBAL_SUPERVISOR, flags: ['--watch'] });
  assertHas(await app.cli('suspend g --node 2'), { code: 1, err: /only stands by here/ });
  assertHas(await app.json('status g --node 2'), { phase: 'running', node: '1' });
  await app.json('swap job v2.ts');
  process.kill(app.logs({ node: '1' })[0].pid, 'SIGKILL');
  await app.logged({ event: 'node_started' });
  assertHas(await app.json('status job'), { node: '2', version: 2 });
  assertHas(await app.json('rollback job'), { version: 1 });
  app.write('job.ts', jobFile(3));
  await app.logged({ event: 'swap', version: 3 });
  // The node's log line can overtake its answer, and a swap counts only once the primary has that.
  assertHas(await app.json('status job'), { version: 3 });
  process.kill(app.logs({ node: '2' })[0].pid, 'SIGKILL');
  assertHas(await until(async () => ((status) => status.node === '1' && status)(await app.json('status job'))), {
    version: 3,
  });
});

test('a node starts although an earlier handler no longer loads, and rolls back a guarded one that fails its start', async (t) => {
  const files = {
    ...GLOBAL_SUPERVISOR,
    'app.ts': GLOBAL_SUPERVISOR['app.ts'].replace('global: true,', ''),
    'once.ts': `import { existsSync } from 'node:fs'; if (existsSync('gone')) throw new Error('gone'); ${jobFile(5)}`,
    'bad.ts': jobFile(9, `init() { throw new Error('cannot start'); }`),
  };
  const app = await runNodes(t, { nodes: 1, files });
  async function killNode(count) {
    process.kill(app.logs({ node: '1' }).at(-1).pid, 'SIGKILL');
    await until(() => app.logs({ event: 'node_started' }).length === count);
    return (await app.json('status job')).version;
  }
  await app.json('swap job once.ts');
  await app.json('swap job v2.ts');
  app.write('gone', '');
  assert.equal(await killNode(1), 2);
  await app.json('swap job bad.ts --rollback-after 1/60000');
  assert.equal(await killNode(2), 2);
});

test('a migrate that spins on one node holds the others for a fifth of the timeout, and the prompt names that node', async (t) => {
  const app = await runNodes(t, {
    files: { 'v2.ts': handlerFile(2, `migrate(state) { while (node === '1'); return state; },`) },
  });
  const [, second] = await app.peers();
  assertHas(await app.cli('swap ws v2.ts --timeout 2500'), {
    code: 1,
    err: /node 1 kept the others waiting for 500 ms/,
  });
  assert.equal((await second.order()).version, 1);
  assertHas(await app.cli('attach --node 1', { input: '1' }), { code: 1, out: /Node 1 .* does not answer/ });
});
