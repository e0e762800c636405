import assert from 'node:assert/strict';
import test from 'node:test';
import { fileURLToPath } from 'node:url';
import { start, worker } from 'sockvisor';
import { assertHas, run, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { launch, workspace } from '../support/cli.js';
import { connect, upstream } from '../support/peers.js';

const LEASE = 3000;
const NODE = fileURLToPath(new URL('node.js', import.meta.url));

test('without a broker a global child simply runs, and a root cannot be global', async (t) => {
  assert.equal(await (await run(t, { call: () => 'here' }, { global: true })).ref.call(), 'here');
  await assert.rejects(start(worker({ id: 'w', global: true, handler: {} })), /the root cannot be global/);
});

for (const { name, server, needed } of BROKERS) {
  /** Three processes. The first holds the global children. */
  async function cluster(t) {
    const [broker, feed] = [await server(t), await upstream(t)];
    async function node() {
      const child = launch(t, process.execPath, [NODE, name, broker.url, feed.url, LEASE]);
      let asked = 0;
      child.ask = async (code) => {
        const id = ++asked;
        child.stdin.write(`${JSON.stringify({ id, code })}\n`);
        return JSON.parse(await child.said(new RegExp(`"id":${id}[,}]`))).result;
      };
      child.when = async (event) => JSON.parse(await child.said(new RegExp(`"event":"${event}"`))).time;
      child.count = (event) => child.lines.items.filter((line) => line.includes(`"event":"${event}"`)).length;
      return child.when('ready').then(() => child);
    }
    const holder = await node();
    await holder.when('started');
    const others = await Promise.all([node(), node()]);
    const heir = () => Promise.any(others.map((other) => other.when('started').then(() => other)));
    return { broker, feed, holder, others, heir };
  }

  test(
    `${name}: one node runs a global child, all reach it, and another takes over from a dead one`,
    needed,
    async (t) => {
      const { feed, holder, others, heir } = await cluster(t);
      const [one, two] = others;
      assert.equal(await one.ask(`app.ref('counter').cast(5)`), true);
      assert.deepEqual(await one.ask(`app.whereis('counter').call()`), { pid: holder.pid, count: 5 });
      assert.equal(await two.ask(`app.ref('counter').call('refuse')`), 'REJECTED');
      assert.equal(await two.ask(`app.ref('counter').getState()`), 'UNSUPPORTED');
      assertHas(await two.ask(`app.ref('counter').status()`), { phase: 'running', state: { count: 5 } });
      assertHas(await two.ask('app.tree().children'), [{ phase: 'standby' }, { phase: 'standby' }, { kind: 'broker' }]);
      await holder.ask(`app.ref('feed').opened()`);
      await two.ask(`app.ref('feed').send('from afar')`);
      assert.equal(await (await feed.peers.next()).messages.next(), 'from afar');
      assert.equal(feed.peers.items.length, 1);

      for (const other of others)
        await other.ask(
          `app.ref('counter').swap({ version: 2, init: ${'() => console.log(\'{"event":"started"}\')'}, call: () => process.pid })`,
        );
      holder.kill('SIGKILL');
      const next = await heir();
      await feed.peers.next();
      for (const other of others)
        await until(async () => (await other.ask(`app.ref('counter').call(0, { timeout: 300 })`)) === next.pid);
      assert.deepEqual([one.count('started') + two.count('started'), feed.wss.clients.size], [1, 1]);
    },
  );

  test(`${name}: a frozen holder is replaced, and steps down when it thaws`, needed, async (t) => {
    const { holder, heir } = await cluster(t);
    holder.kill('SIGSTOP');
    const next = await heir();
    holder.kill('SIGCONT');
    await holder.when('stopped');
    await until(async () => (await holder.ask(`app.ref('counter').call(0, { timeout: 300 })`)).pid === next.pid);
    assert.equal(holder.count('started'), 1);
  });

  test(`${name}: a holder that cannot renew stops before any other starts`, needed, async (t) => {
    const { broker, holder, others } = await cluster(t);
    await broker.stop();
    await holder.when('stopped');
    assert.equal(await others[0].ask(`app.ref('counter').call()`), 'BROKER_UNAVAILABLE');
    assertHas(await others[0].ask(`app.ref('counter').status()`), { phase: 'standby' });
    await broker.start();
    const running = () => [holder, ...others].filter((node) => node.count('started') > node.count('stopped'));
    await until(() => running().length > 0);
    for (const node of [holder, ...others]) {
      await until(async () => (await node.ask(`app.ref('counter').call(0, { timeout: 300 })`)).pid);
    }
    assert.equal(running().length, 1);
  });

  test(`${name}: a holder that is told to stop hands over, and leaves nothing running`, needed, async (t) => {
    const { broker, holder, others, heir } = await cluster(t);
    await holder.ask(`app.ref('/app').terminateChild('counter')`);
    const next = await heir();
    assert.ok((await next.when('started')) >= (await holder.when('stopped')));
    await until(async () => (await holder.ask(`app.ref('counter').call(0, { timeout: 300 })`)).pid === next.pid);
    holder.stdin.end();
    assert.equal(await holder.exited, 0);
    broker.signal('SIGSTOP');
    for (const other of others) other.stdin.end();
    assert.deepEqual(await Promise.all(others.map(({ exited }) => exited)), [0, 0]);
  });

  test(`${name}: sockvisor run --broker joins two chats, and each can be attached to`, needed, async (t) => {
    const [{ url }, space] = [await server(t), workspace(t)];
    const peers = [];
    for (const app of ['chat', 'chat-2']) {
      const peer = await connect(t, (await space.run('chat', '--broker', url)).url);
      peer.send('{"type":"join","room":"r"}');
      await peer.messages.reach(2);
      assertHas(await space.json(`status $broker --app ${app}`), { phase: 'open' });
      peers.push(peer);
    }
    peers[0].send('{"type":"say","room":"r","text":"across"}');
    assertHas(JSON.parse(await peers[1].messages.find((text) => text.includes('said'))), { text: 'across' });
  });
}
