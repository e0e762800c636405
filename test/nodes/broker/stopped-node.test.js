import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import test from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MAX_WAITING } from '../../../dist/src/nodes/broker/hub.js';
import { recorder, upTo } from '../../support/app.js';
import { joinHub, openHub } from '../../support/hub.js';

const UNIX = { skip: process.platform === 'win32' };

const SUBSCRIBER = `
  import { embedded } from '${new URL('../../../dist/src/nodes/broker/embedded.js', import.meta.url)}';
  process.on('disconnect', () => process.exit());
  async function dial() {
    const connection = await embedded(process.argv[1]).connect({
      message: (channel, data) => data.length < 10 && process.send(String(data)),
      lost: () => (process.send('lost'), dial()),
      signal: new AbortController().signal,
    });
    connection.subscribe('p');
    await connection.flush();
    process.send('subscribed');
  }
  await dial();
`;

/** A process that has subscribed to `p`, and is stopped. */
async function stoppedNode(t, hub) {
  const stdio = ['ignore', 'ignore', 'inherit', 'ipc'];
  const child = spawn(process.execPath, ['--input-type=module', '-e', SUBSCRIBER, hub.path], { stdio });
  t.after(() => child.kill('SIGKILL') && once(child, 'exit'));
  const said = recorder();
  child.on('message', (text) => said.push(text));
  assert.equal(await said.next(), 'subscribed');
  child.kill('SIGSTOP');
  return { child, said };
}

test('a stopped node is dropped at the limit, delays nobody, and can come back', UNIX, async (t) => {
  const hub = await openHub(t);
  const { child, said } = await stoppedNode(t, hub);
  const [publisher, healthy] = [await joinHub(t, hub), await joinHub(t, hub, 'p')];
  const data = Buffer.alloc(20_000);
  let [sent, most] = [0, 0];
  while (sent < 2400) {
    data.writeUInt32BE(sent++);
    publisher.publish('p', data);
    if (sent % 40) continue;
    await healthy.heard.reach(sent);
    most = Math.max(most, hub.status().waiting);
  }
  assert.deepEqual(
    healthy.heard.items.map((heard) => heard.readUInt32BE()),
    upTo(sent),
  );
  assert.ok(most > MAX_WAITING - 2 ** 20 && most <= MAX_WAITING, `${most} bytes waited`);
  assert.equal(hub.status().connections, 2);

  child.kill('SIGCONT');
  assert.deepEqual([await said.next(), await said.next()], ['lost', 'subscribed']);
  publisher.publish('p', Buffer.from('again'));
  assert.equal(await said.next(), 'again');
  assert.match(hub.warnings.items.join('\n'), /^A node fell 32 MB behind.*$/);
});

test('small messages that wait for a stopped node do not pin the buffers that they came in', UNIX, async (t) => {
  setFlagsFromString('--expose-gc');
  const gc = runInNewContext('gc');
  // The second collection waits for the first one's buffers to be freed.
  const held = () => (gc(), gc(), process.memoryUsage().arrayBuffers);
  const hub = await openHub(t);
  await stoppedNode(t, hub);
  const publisher = await joinHub(t, hub);
  const [small, filler, before] = [Buffer.alloc(1000), Buffer.alloc(60_000), held()];
  for (let sent = 0; sent < 1500; sent++) {
    publisher.publish('p', small);
    publisher.publish('unheard', filler);
    await publisher.flush();
  }
  assert.ok(hub.status().waiting > 500_000);
  assert.ok(held() - before < 4 * 2 ** 20);
});
