// Presence together with swaps, restarts in place and a reload.
import assert from 'node:assert/strict';
import test from 'node:test';
import { serve, until } from '../support/app.js';
import { workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';

const present = {
  version: 1,
  authenticate: ({ query }) => ({ user: query.get('user'), id: query.get('user') }),
  open(conn) {
    conn.track('lobby', 'new');
    conn.watchPresence('lobby');
  },
  info: (conn, change) => conn.send(change),
  message(conn, text) {
    if (text === 'crash') throw new Error('told to');
    conn.track(...text.split(' '));
  },
};

/** A peer with what it has `heard()`, its `batches()`, and `sees(list)`, which waits until those add up to that. */
async function enter(t, url, user, query = '') {
  const peer = await connect(t, `${url}?user=${user}${query}`);
  peer.heard = () => peer.messages.items.map((message) => JSON.parse(message));
  peer.batches = () => peer.heard().filter(({ type }) => type === 'presence');
  const list = () => {
    const here = new Map();
    for (const { joined, left } of peer.batches()) {
      for (const { id } of left) here.delete(id);
      for (const { id, meta } of joined) here.set(id, `${id}:${meta}`);
    }
    return [...here.values()].sort().join(' ');
  };
  peer.sees = (expected) => peer.messages.find(() => list() === expected);
  return peer;
}

test('entries and watches outlast a swap and a rollback, and changes go to the handler that runs', async (t) => {
  const { ref, url } = await serve(t, present);
  const [ann, bob] = [await enter(t, url, 'ann'), await enter(t, url, 'bob')];
  await ann.sees('ann:new bob:new');
  const seen = ann.batches().length;
  await ref.swap({ ...present, version: 2, info: (conn, change) => conn.send({ ...change, version: 2 }) });
  bob.send('lobby away');
  await ann.sees('ann:new bob:away');
  await ref.rollback();
  bob.close();
  await ann.sees('ann:new');
  const changes = ann.batches().map(({ version, joined, left }) => [version, joined.length, left.length]);
  assert.deepEqual(changes.slice(seen), [
    [2, 1, 0],
    [undefined, 0, 1],
  ]);
});

test("under onCrash 'restart' a peer is listed once, with only what its new run tracks, and its watch begins anew", async (t) => {
  const { app, url } = await serve(t, present, { onCrash: 'restart' });
  const [ann, bob] = [await enter(t, url, 'ann'), await enter(t, url, 'bob')];
  bob.send('side typing');
  bob.send('lobby away');
  for (const peer of [ann, bob]) await peer.sees('ann:new bob:away');
  assert.equal((await app.presence('side')).length, 1);
  const seen = bob.batches().length;
  bob.send('crash');
  for (const peer of [ann, bob]) await peer.sees('ann:new bob:new');
  assert.deepEqual(await app.presence('side'), []);
  assert.deepEqual((await app.presence('lobby')).map(({ id }) => id).sort(), ['ann', 'bob']);
  const batches = bob.batches().slice(seen);
  assert.deepEqual(
    batches.map(({ joined }) => joined.length),
    [2],
  );
});

const appFile = (release) => `
  import { journal, server, supervisor } from 'sockvisor';
  const handler = {
    authenticate: ({ query }) => ({ user: query.get('user'), id: query.get('user'), data: query.get('since') }),
    async open(conn) {
      conn.track('lobby', '${release}');
      conn.watchPresence('lobby');
      conn.send(await conn.follow('lobby', { since: conn.data }));
    },
    info: (conn, change) => conn.send(change),
    close: (conn) => conn.app.append('lobby', conn.user + ' left'),
  };
  export default supervisor({ id: 'app', children: [
    journal({ id: 'journal', rooms: ['lobby'] }),
    server({ id: 'ws', port: 0, handler }),
  ] });`;

test('a peer that comes back during a reload is listed once, and gets what the old node appended as it closed', async (t) => {
  const space = workspace(t, { 'app.js': appFile('old') });
  const primary = await space.run('app.js', '--nodes', '1');
  const [ann, bob] = [await enter(t, primary.url, 'ann'), await enter(t, primary.url, 'bob')];
  await ann.sees('ann:old bob:old');
  const { cursor } = await until(() => ann.heard().find(({ complete }) => complete));
  space.write('app.js', appFile('new'));
  primary.kill('SIGUSR2');
  for (const { closed } of [ann, bob]) assert.equal((await closed).code, 1012);
  const back = await enter(t, primary.url, 'ann', `&since=${cursor}`);
  await primary.said(/"event":"reloaded"/);
  await back.sees('ann:new');
  const said = () => back.heard().flatMap(({ data }) => data ?? []);
  await back.messages.find(() => said().length >= 2);
  assert.deepEqual(said().sort(), ['ann left', 'bob left']);
  primary.kill();
  assert.equal(await primary.exited, 0);
});
