import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import test from 'node:test';
import { promisify } from 'node:util';
import { server } from 'sockvisor';
import { Actor, createActor, createMachine, sendTo } from 'xstate';
import { boot, echo, exitOf, serve } from '../support/app.js';
import { ROOT } from '../support/cli.js';
import { connect } from '../support/peers.js';

test("a connection's actor is an XState actor whose subscribers and inspectors hear of no other", async (t) => {
  const { url, ref } = await serve(t, {});
  for (let n = 0; n < 3; n++) await connect(t, url);
  const [watched, looked, unseen] = ref.connections();
  const { actor } = watched;
  assert.ok(actor instanceof Actor && actor === watched.actor && actor.system !== looked.actor.system);
  assert.equal(actor.getSnapshot().value, 'open');
  const [phases, inspected] = [[], new Set()];
  actor.subscribe({ next: ({ value }) => phases.push(value), complete: () => phases.push('complete') });
  actor.system.inspect(({ actorRef }) => inspected.add(actorRef));
  for (const conn of [unseen, looked]) await conn.kill();
  assert.deepEqual([phases, inspected.size], [[], 0]);
  await watched.kill();
  assert.deepEqual(phases, ['stopped', 'complete']);
  assert.deepEqual([...inspected], [actor]);
});

test('an actor that is first asked for after the exit is done', async (t) => {
  const { url, ref } = await serve(t, {});
  const peer = await connect(t, url);
  const [conn] = ref.connections();
  peer.close();
  await exitOf(conn);
  const { value, status } = conn.actor.getSnapshot();
  assert.deepEqual([value, status], ['stopped', 'done']);
});

test("xstate's development build, which Vitest picks, has nothing to warn of at an exit", async () => {
  const program = `import { start, worker } from 'sockvisor';
    await (await start(worker({ id: 'w', handler: {} }), { logger: false, contain: false })).stop();`;
  const flags = ['--conditions=development', '--input-type=module', '--eval', program];
  assert.equal((await promisify(execFile)(process.execPath, flags, { cwd: ROOT })).stderr, '');
});

const FOREIGN = [
  ...['RUN', 'DIAL', 'OPEN', 'CLOSE', 'WAIT', 'STOP', 'EXIT', 'xstate.stop', 'xstate.init', 'xstate.error.actor.x'].map(
    (type) => ({ type }),
  ),
  undefined,
  null,
  'EXIT',
];

for (const inspected of [false, true]) {
  test(`nothing that is sent to a process's actor changes it, ${inspected ? 'with' : 'without'} an inspector`, async (t) => {
    const seen = new Set();
    const spec = server({ id: 'ws', name: 'ws', port: 0, handler: echo });
    const { app, errors } = await boot(t, [spec], {
      inspect: inspected ? ({ actorRef }) => seen.add(actorRef) : undefined,
    });
    const peer = await connect(t, app.ref('ws').address().url);
    const [conn] = app.ref('ws').connections();
    const refs = [app.ref('/app'), app.ref('ws'), conn];
    for (const actor of [...refs.map((ref) => ref.actor), ...seen]) {
      for (const event of FOREIGN) actor.send(event);
      createActor(createMachine({ entry: sendTo(actor, { type: 'EXIT' }) })).start();
    }
    assert.deepEqual(
      refs.map(({ actor }) => actor.getSnapshot().value),
      ['running', 'running', 'open'],
    );
    assert.equal(String(await peer.ask('still here')), 'still here');
    const { actor } = conn;
    await app.stop();
    assert.deepEqual([actor.getSnapshot().value, errors()], ['stopped', []]);
  });
}

test("stopping a process's actor stops only that view of it", async (t) => {
  const { url, ref } = await serve(t, echo);
  const peer = await connect(t, url);
  const [conn] = ref.connections();
  conn.actor.stop();
  assert.equal(String(await peer.ask('still here')), 'still here');
  const { actor } = conn;
  assert.equal(actor.getSnapshot().status, 'active');
  await conn.stop();
  assert.equal(actor.getSnapshot().value, 'stopped');
});
