import assert from 'node:assert/strict';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { supervisor, worker } from 'sockvisor';
import { runtimeOf } from '../../dist/src/app/app.js';
import { firstToAnswer } from '../../dist/src/cluster/first-to-answer.js';
import { embedded } from '../../dist/src/nodes/broker/embedded.js';
import { boot, never, recorder, until } from '../support/app.js';
import { openHub } from '../support/hub.js';

/** A node with one present process, whose messages on some channels can be cut off. */
async function node(t, hub, nodeName) {
  const [changes, link] = [recorder(), { cut: /^$/ }];
  const own = embedded(hub.path, { lease: 500 });
  const connect = async (listener) => {
    const connection = await own.connect(listener);
    const publish = connection.publish.bind(connection);
    return Object.assign(connection, { publish: (channel, data) => link.cut.test(channel) || publish(channel, data) });
  };
  const handler = {
    init: (self) => void (self.track('here', nodeName), self.watchPresence('here')),
    info: (_, change) => changes.push(change),
  };
  const { app } = await boot(t, [worker({ id: 'w', handler })], { broker: { ...own, connect }, nodeName });
  return { app, changes, link, cluster: runtimeOf(app).cluster };
}

test('presence follows the membership: a node that falls silent leaves both at once, and comes back to both', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await node(t, hub, 'a'), await node(t, hub, 'b')];
  const { membership } = a.cluster;
  const seen = () => [
    membership.alive().map(({ id }) => id),
    runtimeOf(a.app).rooms.presence.directory.list('here').length,
  ];
  await a.changes.find(({ joined }) => joined.some(({ meta }) => meta === 'b'));
  assert.deepEqual(seen(), [[b.cluster.bus.node], 2]);

  const gone = recorder();
  membership.onGone.add((id) => gone.push([id, ...seen()]));
  b.link.cut = /./;
  assert.deepEqual(await gone.next(), [b.cluster.bus.node, [], 1]);
  b.link.cut = /^$/;
  await until(() => seen()[1] === 2);
  assert.deepEqual(seen(), [[b.cluster.bus.node], 2]);
});

test('a node that has died is not brought back by what it had sent', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await node(t, hub, 'a'), await node(t, hub, 'b')];
  await a.changes.find(({ joined }) => joined.some(({ meta }) => meta === 'b'));
  a.cluster.membership.died(b.cluster.bus.node);
  await b.app.presence('here');
  assert.deepEqual([(await a.app.presence('here')).map(({ meta }) => meta), a.cluster.membership.alive()], [['a'], []]);
});

test('a live node whose news of presence is lost is not believed for good', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await node(t, hub, 'a'), await node(t, hub, 'b')];
  await a.changes.find(({ joined }) => joined.some(({ meta }) => meta === 'b'));
  b.link.cut = /presence/;
  await a.changes.find(({ left }) => left.some(({ meta }) => meta === 'b'));
  b.link.cut = /^$/;
  await until(async () => (await a.app.presence('here')).length === 2);
});

test('a list of the nodes stops waiting for one that ends meanwhile', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await node(t, hub, 'a'), await node(t, hub, 'b')];
  await until(() => a.cluster.membership.alive().some(({ report }) => report));
  b.link.cut = /./;
  const listing = a.cluster.membership.list().then((nodes) => nodes.map(({ name }) => name));
  a.cluster.membership.died(b.cluster.bus.node);
  assert.deepEqual(await Promise.race([listing, setImmediate('still waiting')]), ['a']);
});

test('a standby sees each wait of a global child for its restart', async (t) => {
  const hub = await openHub(t);
  const job = worker({ id: 'job', name: 'job', global: true, handler: { cast: assert.fail } });
  const tree = supervisor({ id: 'app', backoff: { minDelay: 1500, maxDelay: 1500 }, children: [job] });
  const { app: holder } = await boot(t, tree, { broker: embedded(hub.path) });
  const { app: standby } = await boot(t, tree, { broker: embedded(hub.path) });
  const seesItRun = () => runtimeOf(standby).cluster.watch.anywhere()[0][1];
  // A report has just come, so the next is as far off as it can be.
  const { membership } = runtimeOf(standby).cluster;
  await until(() => membership.alive(0).some(({ report }) => report.globals.includes('job')));
  assert.equal(seesItRun(), true);
  holder.ref('job').cast();
  await until(() => !seesItRun());
  await until(seesItRun);
});

test('of several servers, one that hangs is given up for the next, and a refusal is the error to tell', async () => {
  const [attempts, whole] = [{}, new AbortController()];
  const refusal = Object.assign(new Error('no'), { remedy: 'Log in.' });
  const outcomes = {
    hangs: never,
    down: () => Promise.reject(new Error('down')),
    refuses: () => Promise.reject(refusal),
    up: async () => 'up',
  };
  const ask = (server, { signal }) => ((attempts[server] = signal), outcomes[server]());
  await assert.rejects(firstToAnswer([['down'], ['refuses']], whole.signal, ask), refusal);
  assert.equal(await firstToAnswer([['hangs'], ['up'], ['unasked']], whole.signal, ask), 'up');
  assert.deepEqual([attempts.hangs.aborted, attempts.up.aborted, attempts.unasked], [true, false, undefined]);
  whole.abort();
  assert.equal(attempts.up.aborted, true);
});
