// For any mix of operations, the peer gets exactly the messages that were accepted, in order.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { prepare } from 'sockvisor';
import { dial, gate, serve } from '../../support/app.js';
import { connect, upstream } from '../../support/peers.js';

const size = fc.constantFrom(0, 1, 100, 1100, 8200, 40_000, 70_000, 600_000);
const VERBS =
  'send send send reuse prepared publish parts stream slowStream badStream ping peerPing subscribe pause resume turn drain';
const steps = (maxLength) => fc.array(fc.tuple(fc.constantFrom(...VERBS.split(' ')), size), { maxLength, size: 'max' });
const plan = fc.record({
  end: fc.constantFrom('server', 'client'),
  compression: fc.constantFrom(false, true, { threshold: 0, contextTakeover: false }),
  maxBuffered: fc.constantFrom(0, 50_000, Infinity),
  paced: fc.boolean(),
  inOpen: steps(6),
  later: steps(40),
});

const digest = (data) => `${String(data.slice(0, 12))} ${createHash('md5').update(data).digest('hex')}`;

async function play({ end, compression, maxBuffered, paced, inOpen, later }) {
  const cleanUps = [];
  const t = { after: (step) => cleanUps.unshift(step) };
  const [accepted, opened, linked] = [[], gate(), gate()];
  let [count, pings] = [0, 0];

  async function run(steps, via, conn, peer) {
    for (const [verb, size] of steps) {
      const text = `${count++}`.padEnd(size, ` ${count}`).slice(0, size || (verb === 'subscribe' ? 9 : 0));
      const note = (taken) => accepted.push(Promise.resolve(taken).then((yes) => (yes ? [digest(text)] : [])));
      const halves = [text.slice(0, size / 2), text.slice(size / 2)];
      const bytes = Buffer.from(text);
      // From open, a room's messages and a subscription wait until it has returned.
      const outside = via !== conn;
      await {
        send: () => note(via.send(text)),
        reuse: () => (note(via.send(bytes)), bytes.fill(0)),
        prepared: () => note(via.send(prepare(text))),
        publish: () => outside && note(conn.publish('room', text)),
        parts: () => note(via.sendParts(halves)),
        stream: () => note(via.sendStream(Readable.from(halves))),
        slowStream: () =>
          note(
            via.sendStream(
              (async function* () {
                for (const half of halves) yield await setImmediate(half);
              })(),
            ),
          ),
        badStream: () => note(via.sendStream([0]).catch(() => false)),
        ping: () => via.ping(),
        peerPing: () => (pings++, peer.ping()),
        subscribe: () => outside && end === 'client' && note(via.subscribe(`${count}`, { subscribe: text }) ?? true),
        pause: () => peer.pause(),
        resume: () => peer.resume(),
        turn: () => setImmediate(),
        async drain() {
          peer.resume();
          assert.equal(await via.drained(), true);
          assert.ok(conn.buffered <= pings * 6, `${conn.buffered} bytes are more than the pongs that came since`);
        },
      }[verb]();
    }
  }

  const handler = {
    open: async (conn) =>
      opened.open(
        await run(inOpen, conn, conn, await linked).then(
          () => [conn],
          (error) => [conn, error],
        ),
      ),
  };
  const options = { compression, maxBuffered, onOverflow: 'drop', heartbeat: false };
  try {
    if (end === 'server') {
      linked.open(await connect(t, (await serve(t, handler, options)).url));
    } else {
      const { url, peers } = await upstream(t, undefined, { perMessageDeflate: true });
      await dial(t, url, handler, { ...options, pace: paced ? { messages: 4, period: 1 } : undefined });
      linked.open(await peers.next());
    }
    const [[conn, error], peer] = [await opened, await linked];
    assert.ifError(error);
    const ref = conn.app.whereis(conn.path);
    await ref.getState();
    conn.join('room');
    await run(later, ref, conn, peer);
    ref.close(4000);
    peer.resume();
    assert.equal((await peer.closed).code, 4000);
    assert.deepEqual(peer.messages.items.map(digest), (await Promise.all(accepted)).flat());
    assert.deepEqual([conn.buffered, (await ref.status()).queued ?? 0], [0, 0]);
  } finally {
    for (const step of cleanUps) await step();
  }
}

test('the peer gets exactly the accepted messages, in order', async () => {
  const { SEED = 1, RUNS = 200 } = process.env;
  await fc.assert(fc.asyncProperty(plan, play), { seed: Number(SEED), numRuns: Number(RUNS), endOnFailure: true });
});
