// Crash loops in `open`, a broker that restarts empty, reloads and a server's restarts, all together and at random.
// A peer gets every acknowledged entry once and in order, or is told that some are missing.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { journal, json, server, start, supervisor } from 'sockvisor';
import { WebSocket } from 'ws';
import { until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { range } from '../support/journal.js';

const SEEDS = range(1, Number(process.env.JOURNAL_SEEDS ?? 1));
const STEPS = 120;
const seeded = (seed) => (below) => (seed = (seed * 48271) % 2147483647) % below;

async function simulate(t, kind, seed) {
  // Two, so that the faults are the same in each run, however the handlers' turns fall.
  const [random, luck] = [seeded(seed * 7919), seeded(seed * 104_729)];
  const broker = await kind.server(t);
  let crashing = false;
  const mayCrash = () => assert.ok(!crashing || luck(3) === 0, 'a crash in open');
  const handler = {
    codec: json(),
    async open(conn) {
      const query = new URL(conn.upgrade.url, 'ws://h').searchParams;
      if (luck(2)) await setImmediate();
      const result = await conn.follow('r', { since: query.get('since'), deliver: query.get('deliver') });
      mayCrash();
      conn.send(result);
      await setImmediate();
      mayCrash();
    },
    info: (conn, entry) => void conn.send(entry),
    message: () => assert.fail('told to'),
  };
  const children = [
    journal({ id: 'journal', rooms: ['r'], keep: 8 }),
    server({ id: 'ws', name: 'ws', port: 0, onCrash: 'restart', maxRestarts: 6, handler }),
  ];
  const newNode = () =>
    start(supervisor({ id: 'app', children }), { broker: kind.adapter({ url: broker.url }), logger: false });
  const nodes = [await newNode(), await newNode()];
  t.after(() => Promise.all(nodes.map((app) => app.stop())));

  const acknowledged = [];
  let last = 0;
  const append = (n = ++last) =>
    nodes[n % 2].append('r', n).then(
      (cursor) => (acknowledged.push(n), cursor),
      () => {},
    );
  const beginning = await until(append);
  acknowledged.length = 0;

  let over = false;
  const peers = range(0, 7).map((n) => ({ deliver: n % 2 ? 'info' : 'socket', since: beginning, log: [] }));
  const dialling = peers.map(async (peer) => {
    while (!over) {
      const { url } = nodes[luck(2)].whereis('ws')?.address() ?? {};
      await setImmediate();
      if (!url) continue;
      const socket = (peer.socket = new WebSocket(`${url}?since=${peer.since}&deliver=${peer.deliver}`));
      socket.on('error', () => {});
      socket.on('message', (text) => {
        const { cursor, data, gap, complete } = JSON.parse(text);
        peer.since = cursor;
        if (complete !== true) peer.log.push(gap || complete === false ? 'told' : data);
      });
      await once(socket, 'close').catch(() => {});
    }
  });
  t.after(() => ((over = true), peers.forEach(({ socket }) => socket?.terminate()), Promise.all(dialling)));

  const send = ({ socket }) => socket?.readyState === WebSocket.OPEN && socket.send('0');
  for (let step = 0; step < STEPS; step++) {
    const [action, at, peer] = [random(30), random(2), peers[random(peers.length)]];
    if (action === 0)
      await broker
        .stop()
        .then(broker.start)
        .then(() => until(append));
    else if (action < 3) await newNode().then((app) => nodes.splice(at, 1, app)[0].stop());
    else if (action < 5)
      await nodes[at]
        .ref('/app')
        .terminateChild('ws')
        .then(() => nodes[at].ref('/app').restartChild('ws'));
    else if (action < 8) crashing = random(3) > 0;
    else if (action < 12) peers.forEach(send);
    else if (action < 15) peer.socket?.terminate();
    else for (let count = random(12); count >= 0; count--) await append();
  }
  crashing = false;
  await until(async () => (await append()) && peers.every(({ log }) => log.at(-1) > last - 3));

  for (const { log, deliver } of peers) {
    let [had, told] = [0, false];
    for (const item of log) {
      if (item !== 'told') {
        const missed = acknowledged.filter((n) => n > had && n < item);
        assert.ok(item > had, `by ${deliver}, ${item} came after ${had}`);
        assert.ok(told || missed.length === 0, `by ${deliver}, ${missed} were lost in silence`);
        had = item;
      }
      told = item === 'told';
    }
  }
  const [entries, notices] = [true, false].map(
    (wanted) => peers.flatMap(({ log }) => log.filter((item) => item > 0 === wanted)).length,
  );
  t.diagnostic(`${acknowledged.length} appends; the peers got ${entries} entries and ${notices} notices`);
  assert.ok(notices > 0 && entries > acknowledged.length);
}

describe('a journal under every fault at once', { concurrency: 2 }, () => {
  for (const kind of BROKERS) {
    for (const seed of SEEDS) test(`${kind.name}, seed ${seed}`, kind.needed, (t) => simulate(t, kind, seed));
  }
});
