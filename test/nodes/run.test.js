import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { needsTerminal, workspace } from '../support/cli.js';
import { listen } from '../support/peers.js';
import { appFile, handlerFile, isAlive, pidsIn, runNodes } from '../support/primary.js';

test('the nodes are one app to the commands, their logs are whole lines, and SIGTERM stops them in good order', async (t) => {
  const app = await runNodes(t);
  const peers = await app.peers();

  const [tree, status, leader, loads] = await Promise.all(['tree', 'status ws', 'status leader', 'top'].map(app.json));
  assertHas(tree.children, [
    { id: 'leader', phase: 'running', nodes: { 1: 'running', 2: 'standby' } },
    { id: 'ws', count: 2, versions: { 1: 2 }, children: [{ nodes: { 1: 'open' } }, { nodes: { 2: 'open' } }] },
    { id: '$broker' },
  ]);
  assertHas(status, { connections: 2, address: app.url, nodes: { 1: { connections: 1 }, 2: { connections: 1 } } });
  assertHas(leader, { phase: 'running', node: '1' });
  assert.deepEqual(
    loads.filter(({ path }) => path.startsWith('/app/ws/')).map(({ node }) => node),
    ['1', '2'],
  );
  assert.match((await app.cli('tree')).out, /^\/app .* 2 nodes\n├─ leader {2}worker {2}running {2}on node 1\n/);
  assertHas(await app.cli('attach --node 2', { input: 'process.pid' }), { code: 0, out: `${peers[1].who.pid}` });
  assertHas(await app.cli('attach --node 7'), { code: 1, err: 'No node 7 is serving. Use one of 1, 2.' });
  assertHas(await app.cli('status wss'), { code: 1, err: /^Nothing runs at 'wss'. Did you mean ws\?$/ });

  // Far longer than a pipe writes in one piece.
  const [json, text] = [JSON.stringify({ big: 'j'.repeat(200_000) }), 't'.repeat(200_000)];
  for (const print of [json, text]) await Promise.all(peers.map((peer) => peer.order({ print, times: 10 })));
  app.primary.kill('SIGTERM');
  for (const { closed } of peers) assert.equal((await closed).code, 1001);
  assert.equal(await app.primary.exited, 0);
  const { items: lines } = app.primary.lines;
  for (const node of ['1', '2']) {
    assert.equal(lines.filter((line) => line === `[${node}] ${text}`).length, 10);
    assert.equal(app.logs({ node, big: JSON.parse(json).big }).length, 10);
  }
  assert.deepEqual(
    lines.filter((line) => !/^\[[12]\] t+$/.test(line) && !JSON.parse(line).node),
    [],
  );
  assert.deepEqual([pidsIn(lines).filter(isAlive), readdirSync(app.env.SOCKVISOR_DIR)], [[], []]);
});

test('a trace hears every node, also one that starts later, and kill reaches a global child where it runs', async (t) => {
  const app = await runNodes(t);
  const peers = await app.peers();
  const tracing = app.spawn(['trace', 'ws', '--types', 'in', '--json']);
  await tracing.complaints.find((line) => line.startsWith('Tracing'));
  const traced = (node, mark) => tracing.lines.find((line) => JSON.parse(line).node === node && line.includes(mark));
  for (const peer of peers) await Promise.all([peer.order({ mark: 'early' }), traced(peer.who.node, 'early')]);
  process.kill(peers[1].who.pid, 'SIGKILL');
  await app.logged({ event: 'node_started' });
  await Promise.all([(await app.peers())[1].order({ mark: 'late' }), traced('2', 'late')]);

  assertHas(await app.cli('kill leader'), { code: 0 });
  assertHas((await app.json('tree')).children[0], { id: 'leader', restarts: 1 });
  // One app, so it is the app that stops.
  await app.cli('attach --node 2', { input: 'void app.stop()' });
  assert.equal(await app.primary.exited, 0);
});

test('a bad command line exits with 2', async (t) => {
  const space = workspace(t);
  const cases = [
    '--nodes 0',
    '--nodes 1.5',
    '--nodes many',
    '--nodes 9999',
    '--kill-after 500',
    '--nodes 2 --kill-after 1',
  ];
  for (const { code, err } of await Promise.all(cases.map((flags) => space.cli(`run echo ${flags}`)))) {
    assert.equal(code, 2);
    assert.match(err, /^error: .*(Use (auto, or )?a whole number|Add --nodes)[^\n]*$/);
  }
});

test('an app that cannot start gives one error and exit code 1, and leaves nothing behind', async (t) => {
  const port = await listen(t, createServer());
  const space = workspace(t, {
    'handler.ts': handlerFile(1),
    'second.ts': appFile('', `if (process.env.SOCKVISOR_NODE === '2') throw new Error('only here');`),
    'nothing.ts': 'export const tree = 1;',
    'both.ts': `import { start, worker } from 'sockvisor';
      await start(worker({ id: 'a', handler: {} }));
      export default worker({ id: 'b', handler: {} });`,
  });
  for (const [args, why] of [
    [`echo --port ${port}`, new RegExp(`port ${port} is in use`)],
    ['second.ts', /^Node 2 could not start: second\.ts did not load: it threw "only here"/],
    ['nothing.ts', /has no default export, only tree/],
    ['both.ts', /calls start for \/a, and exports \/b/],
    ['missing.ts', /there is no such file/],
  ]) {
    const { code, out, err } = await space.cli(`run ${args} --nodes 2`);
    assert.deepEqual([code, err.split('\n').length], [1, 1], err);
    assert.match(err, why);
    assert.deepEqual([pidsIn(out.split('\n')).filter(isAlive), readdirSync(space.env.SOCKVISOR_DIR)], [[], []]);
  }
});

test('the app ends with 0 once the tree of every node has finished', async (t) => {
  const job = `import { supervisor, worker } from 'sockvisor';
    const handler = { init: (self) => void self.after(200 * Number(process.env.SOCKVISOR_NODE)), info: (self) => (console.log('done'), self.stop()) };
    export default supervisor({ id: 'app', autoShutdown: 'any_significant', children: [
      worker({ id: 'job', restart: 'transient', significant: true, handler }),
    ] });`;
  const { code, out } = await workspace(t, { 'job.ts': job }).cli('run job.ts --nodes 2');
  assert.deepEqual([code, out.match(/^\[\d\] done$/gm)], [0, ['[1] done', '[2] done']]);
});

test('on a terminal there is one prompt for all nodes, and Ctrl-C stops them', needsTerminal, async (t) => {
  const screen = workspace(t, { 'app.ts': appFile(), 'handler.ts': handlerFile(1) }).terminal('run app.ts --nodes 2');
  await screen.shows(/app> /);
  screen.enter('.kill ws');
  await screen.shows(/WARN.* \[2\] \/app\/ws restarting after killed/);
  screen.enter('`on ${process.env.SOCKVISOR_NODE}`');
  await screen.shows(/'on 1'/);
  screen.keys('C-c');
  await screen.shows(/exit code 0/);
});

test('what a node prints just before process.exit is not lost', async (t) => {
  const top = `for (let n = 0; n < 2000; n++) console.log('x'.repeat(200));
    console.log('{"level":30,"inner":{"node":"1"}}');
    process.exit(3);`;
  const { code, out } = await workspace(t, { 'app.ts': top }).cli('run app.ts --nodes 1');
  assert.deepEqual([code, out.match(/^\[1\] x+$/gm).length, JSON.parse(out.split('\n').at(-1)).node], [1, 2000, '1']);
});
