import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import test from 'node:test';
import { promisify } from 'node:util';
import { Actor } from 'xstate';
import { exitOf, serve } from '../support/app.js';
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
