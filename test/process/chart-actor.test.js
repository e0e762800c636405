import assert from 'node:assert/strict';
import test from 'node:test';
import { Actor } from 'xstate';
import { exitOf, serve } from '../support/app.js';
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
