import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { assertHas, echo, exitOf, gate, recorder, serve } from '../support/app.js';
import { connect } from '../support/peers.js';

function noting(seen, pause = () => {}) {
  const note = (name) => async (_, what) => (
    await pause(name),
    seen.push(`${name} ${what?.cause ?? what?.type ?? what}`)
  );
  const hooks = ['init', 'open', 'message', 'ping', 'pong', 'close', 'terminate'];
  return Object.fromEntries(hooks.map((name) => [name, note(name)]));
}

test('frames that arrive during a slow init wait, and all come before close', async (t) => {
  const slow = gate();
  const seen = recorder();
  const { url } = await serve(
    t,
    noting(seen, (name) => (name === 'init' ? slow : setImmediate())),
  );
  const peer = await connect(t, url);
  peer.send('a');
  peer.ping('b');
  peer.pong('c');
  peer.send('d');
  peer.close();
  await peer.closed;
  slow.open();
  assert.deepEqual((await seen.reach(8)).slice(2), [
    'message a',
    'ping b',
    'pong c',
    'message d',
    'close remote',
    'terminate normal',
  ]);
});

test('messages received before the link broke are handled before close', async (t) => {
  const slow = gate();
  const seen = recorder();
  const { url } = await serve(
    t,
    noting(seen, (name) => name === 'message' && slow),
  );
  const peer = await connect(t, url);
  for (const text of 'abc') peer.send(text);
  peer.response.socket.end();
  await peer.closed;
  slow.open();
  assert.deepEqual((await seen.reach(7)).slice(2, 6), ['message a', 'message b', 'message c', 'close network']);
});

test('a ping is answered while a callback is stuck', async (t) => {
  const stuck = gate();
  const peer = await connect(t, (await serve(t, { open: () => stuck })).url);
  peer.ping('there?');
  assert.equal(String((await once(peer, 'pong'))[0]), 'there?');
  stuck.open();
});

test('what was sent before close is delivered, and nothing after it', async (t) => {
  const late = gate();
  const { url } = await serve(t, {
    open(conn) {
      for (let n = 0; n < 200; n++) conn.send(String(n).padEnd(50_000));
      conn.close(4000, 'done');
      late.open([conn.send('late'), conn.ping(), conn.connected]);
    },
  });
  const peer = await connect(t, url);
  assert.deepEqual(await peer.closed, { code: 4000, reason: 'done' });
  assert.equal(peer.messages.items.length, 200);
  assert.deepEqual(await late, [false, false, false]);
});

test('close sends a legal code, and cuts a long reason between characters', async (t) => {
  const { url, ref } = await serve(t, {});
  for (const [given, sent] of [
    [1005, 1000],
    [1006, 1011],
    [999, 1011],
    [5000, 1011],
    [NaN, 1011],
    [4999, 4999],
  ]) {
    const peer = await connect(t, url);
    ref.connections().at(-1).close(given, '😀'.repeat(100));
    assert.deepEqual(await peer.closed, { code: sent, reason: '😀'.repeat(30) });
  }
});

test('kill closes with 1011, and runs neither close nor terminate', async (t) => {
  const seen = recorder();
  const { url, ref } = await serve(t, noting(seen));
  const peer = await connect(t, url);
  await seen.reach(2);
  await ref.connections()[0].kill();
  assert.equal((await peer.closed).code, 1011);
  assert.equal(seen.items.length, 2);
});

test("crashing connections spend nobody's restart budget", async (t) => {
  const { app, url } = await serve(t, { message: () => assert.fail('boom') });
  for (let round = 0; round < 10; round++) {
    const peer = await connect(t, url);
    peer.send('poison');
    assert.equal((await peer.closed).code, 1011);
  }
  assertHas(app.tree(), { phase: 'running', children: [{ phase: 'running', restarts: 0 }] });
});

test("onCrash: 'restart' keeps the socket, drops the message, and gives up past its own budget", async (t) => {
  const { app, url, ref } = await serve(
    t,
    {
      init: () => ({ count: 0 }),
      open: (conn) => conn.send('open'),
      message(conn, text) {
        conn.join(text);
        if (text === 'poison') assert.fail('boom');
        conn.send(`${text} ${++conn.state.count}`);
      },
      terminate: (conn, reason) => conn.send(reason.type),
    },
    { onCrash: 'restart', maxRestarts: 1, period: Infinity },
  );
  const peer = await connect(t, url);
  for (const text of ['a', 'poison', 'b']) peer.send(text);
  assert.deepEqual(await peer.messages.reach(5), ['open', 'a 1', 'crash', 'open', 'b 1']);
  assert.deepEqual([...app.rooms().keys()], ['b']);
  assert.equal((await ref.connections()[0].status()).restarts, 1);
  peer.send('poison');
  assert.equal((await peer.closed).code, 1011);
});

test('after 1,000 connections, no child, room, user or timer is left', async (t) => {
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const { app, url, ref } = await serve(
    t,
    { ...echo, authenticate: () => ({ user: 1 }), open: (conn) => (conn.join(conn.id), conn.every(1e6)) },
    { idleTimeout: 1e6, logLevel: 'info' },
  );
  const baseline = timers();
  for (let batch = 0; batch < 10; batch++) {
    const peers = await Promise.all(Array.from({ length: 100 }, () => connect(t, url)));
    const exits = ref.connections().map(exitOf);
    peers.forEach((peer, index) => (index % 2 ? peer.close() : peer.terminate()));
    await Promise.all([...exits, ...peers.map(({ closed }) => closed)]);
  }
  assert.deepEqual([app.tree().children[0].children, app.rooms().size, app.sendToUser(1, 'x')], [[], 0, 0]);
  assert.ok(timers() <= baseline, `${timers()} timers are left`);
});
