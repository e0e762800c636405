import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { connect, fetched } from '../support/peers.js';
import { appFile, chatter, isAlive, knocking, runNodes } from '../support/primary.js';

const metric = async (port, pattern) => Number(pattern.exec((await fetched(port, '/metrics')).body)?.[1]);
const MESSAGES_IN = /^sockvisor_messages_total\{path="\/app\/ws",direction="in"\} (\d+)/m;

test('a killed node drops only its own peers, its global child moves at once, and no counter goes back', async (t) => {
  const app = await runNodes(t, { nodes: 3 });
  const [first, second, third] = await app.peers();
  assert.equal((await second.order({ leader: true })).leader, first.who.pid);
  for (let n = 0; n < 200; n++) await first.order();
  const counted = await metric(app.port, MESSAGES_IN);
  assert.ok(counted > 200);

  const hush = chatter(second);
  await third.hears(5);
  process.kill(first.who.pid, 'SIGKILL');
  assert.equal((await first.closed).code, 1006);
  const stopKnocking = knocking(t, app.url);
  // The dead node's lease has over 6 s to run.
  await until(async () => (await third.order({ leader: true })).leader, 5000);
  assert.ok((await metric(app.port, MESSAGES_IN)) >= counted);

  assertHas(await app.logged({ event: 'node_exit' }), { node: 'primary', about: '1', msg: /killed by SIGKILL/ });
  const { nodePid } = await app.logged({ event: 'node_started' });
  assert.deepEqual((await stopKnocking()).failures, []);
  const said = await hush();
  await third.hears(said.at(-1));
  assert.deepEqual(third.heard, said);
  assert.deepEqual(
    (await app.json('nodes')).map(({ name, pid, state }) => [name, pid, state]),
    [
      ['1', nodePid, 'up'],
      ['2', second.who.pid, 'up'],
      ['3', third.who.pid, 'up'],
    ],
  );
  assert.ok((await metric(app.port, MESSAGES_IN)) >= counted + 2 * said.length);
  assert.equal(await metric(app.port, /^sockvisor_node_restarts_total (\d+)/m), 1);
});

test('a stopped node delays no handshake, message or command, and a swap waits for all', async (t) => {
  const app = await runNodes(t, { nodes: 3 });
  const [first, second, third] = await app.peers();
  const hush = chatter(first);
  process.kill(third.who.pid, 'SIGSTOP');
  assertHas(await app.json('tree'), { silent: ['3'], nodes: { 1: 'running', 2: 'running', 3: undefined } });
  assertHas(await app.cli('rooms'), { out: /2 .* all$/, err: 'Node 3 does not answer, and is left out.' });
  for (let n = 0; n < 12; n++) assert.notEqual((await app.visit()).who.node, '3');
  assert.equal(await metric(app.port, /^sockvisor_nodes (\d+)/m), 2);
  app.write('v2.ts', 'export default { version: 2 };');
  assertHas(await app.cli('swap ws v2.ts --timeout 500'), {
    code: 1,
    err: /keeps its handler\. Node 3 \(pid \d+\) does not answer/,
  });

  process.kill(third.who.pid, 'SIGCONT');
  const said = await hush();
  for (const peer of [second, third]) {
    await peer.hears(said.at(-1));
    assert.deepEqual(peer.heard, said);
    assert.equal((await peer.order()).version, 1);
  }
});

test('--kill-after names who blocks a node and replaces it, and replaces one that is stopped', async (t) => {
  const app = await runNodes(t, { flags: ['--kill-after', '1500'] });
  const [first, second] = await app.peers();
  void first.order({ spin: true });
  assertHas(await app.logged({ event: 'node_blocked' }), {
    about: '1',
    msg: /over 1500 ms, now by \/app\/ws\/\w/,
    stack: /spinForGood/,
  });
  await first.closed;
  const { nodePid } = await app.logged({ event: 'node_started' });
  process.kill(nodePid, 'SIGSTOP');
  assertHas(await app.logged({ event: 'node_blocked', nodePid }), { msg: /has not answered/ });
  await until(() => !isAlive(nodePid));
  assert.equal((await second.order()).pid, second.who.pid);
});

test('nodes end with a primary that is killed: one closes with 1001, and one that spins is killed', async (t) => {
  const app = await runNodes(t, { files: { 'app.ts': appFile('drain: 6_000_000') }, flags: ['--stall-after', '200'] });
  const [first, second] = await app.peers();
  void second.order({ spin: true });
  await app.primary.complaints.find((line) => /^\[2\] sockvisor: the event loop has been blocked/.test(line));
  // In the middle of a long drain.
  app.primary.kill('SIGTERM');
  await until(async () => (await app.json('status ws --node 1')).phase === 'stopping');
  app.primary.kill('SIGKILL');
  assert.equal((await first.closed).code, 1001);
  await second.closed;
  await until(() => !isAlive(first.who.pid) && !isAlive(second.who.pid));
});

test('peers wait while the only node is replaced, which runs the code that it ran, whatever is on the disk', async (t) => {
  const app = await runNodes(t, { nodes: 1 });
  const { who, closed } = await app.visit();
  app.write('handler.ts', 'half a deploy (');
  process.kill(who.pid, 'SIGKILL');
  await closed;
  const next = await app.visit();
  assertHas(next.who, { node: '1', version: 1 });
  await until(async () => (await next.order({ leader: true })).leader === next.who.pid, 3000);

  process.kill(next.who.pid, 'SIGTERM');
  assert.equal((await next.closed).code, 1001);
  await app.logged({ event: 'node_exit', nodePid: next.who.pid });
  await connect(t, app.url);
});

test('a node that keeps failing is given up, and the app ends when no node is left', async (t) => {
  const top = `import { existsSync } from 'node:fs'; if (existsSync('poison')) throw new Error('poisoned');`;
  const app = await runNodes(t, { nodes: 1, files: { 'app.ts': appFile('', top) } });
  app.write('poison', '');
  process.kill((await app.visit()).who.pid, 'SIGKILL');
  assert.equal(await app.primary.exited, 1);
  assert.equal(app.logs({ event: 'node_failed' }).length, 5);
  assertHas(app.logs({ event: 'exit' }), [{ msg: /every node has failed more than 5 times in 60 s/ }]);
});

for (const { name, server, needed } of BROKERS) {
  test(
    `with --broker on ${name}, nodes have names of their own, and a dead one's lease is not waited for`,
    needed,
    async (t) => {
      const app = await runNodes(t, { flags: ['--broker', (await server(t)).url, '--node-name', 'eu'] });
      const [first, second] = await app.peers();
      assertHas(await app.json('status $broker'), { url: new RegExp(`^${name}:`), nodes: { 'eu-1': {}, 'eu-2': {} } });
      assert.equal((await second.order({ leader: true })).leader, first.who.pid);
      process.kill(first.who.pid, 'SIGKILL');
      await first.closed;
      await until(async () => (await second.order({ leader: true })).leader, 5000);
    },
  );
}
