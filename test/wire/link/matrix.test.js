// Each way of sending, closing and timing out, from each end, on each transport, with and without compression.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import test from 'node:test';
import { prepare } from 'sockvisor';
import { assertHas, gate, recorder } from '../../support/app.js';
import { certificate, needsProgram } from '../../support/programs.js';
import { linkOver, TRANSPORTS } from '../../support/transports.js';

const MiB = 2 ** 20;
const noise = randomBytes(MiB);
const digest = (data) =>
  data.length > 20 ? `${typeof data} ${createHash('md5').update(data).digest('hex')}` : `${data}`;
const repeat = (count, item) => Array(count).fill(item);

/** Runs `play` on every combination. Its `link` joins a sender, whose `open` it may give, to a reader. */
function everywhere(name, play, { concurrency = 4, ends = ['server', 'client'] } = {}) {
  test(name, { ...needsProgram('openssl'), concurrency }, async (t) => {
    const tls = certificate(t);
    const combinations = TRANSPORTS.flatMap((transport) =>
      ends.flatMap((end) => [false, true].map((compression) => ({ transport, end, compression }))),
    );
    await Promise.all(
      combinations.map(({ transport, end, compression }) =>
        t.test(`${end} over ${transport}${compression ? ', compressed' : ''}`, (t) =>
          play(end, async ({ open, rate, reading, ...options } = {}) => {
            const [opened, heard, sent, read] = [gate(), recorder(), gate(), gate()];
            const common = { compression: compression && { level: 1 }, maxMessageSize: 64 * MiB };
            const sender = {
              ...common,
              ...options,
              handler: {
                open: async (conn) => (await open?.(conn), opened.open(conn)),
                cast: () => assert.fail('a crash'),
                close: (_, info) => sent.open(info),
              },
            };
            const handler = {
              message: (conn, data) => (data === 'alive?' ? conn.send('yes') : heard.push(digest(data))),
              close: (_, info) => read.open(info),
            };
            const other = end === 'server' ? 'client' : 'server';
            const linked = await linkOver(
              t,
              transport,
              tls,
              { [end]: sender, [other]: { ...common, ...reading, handler } },
              rate,
            );
            const conn = await opened;
            const app = linked[end];
            return { conn, ref: app.whereis(conn.path), app, relay: linked.relay, heard, sent, read };
          }),
        ),
      ),
    );
  });
}

/** Sends in every way, and returns what the peer should get. */
function sendAll(conn, via, tag) {
  const text = `${tag} `.repeat(9000);
  via.send(`${tag} small`);
  via.send(noise);
  via.sendStream(Readable.from([noise, noise]));
  via.send(text);
  via.ping();
  via.sendStream([tag, ' streamed'], { binary: false });
  via.send(prepare(text));
  via.sendParts([tag, ' parts']);
  conn.publish('room', `${tag} published`);
  const both = Buffer.concat([noise, noise]);
  return [`${tag} small`, noise, both, text, `${tag} streamed`, text, `${tag} parts`, `${tag} published`].map(digest);
}

for (const [reader, rate] of [
  ['quick', Infinity],
  ['slow', 3 * MiB],
]) {
  everywhere(
    `a ${reader} reader gets all in order, and then the close`,
    async (_, link) => {
      const expected = [];
      const { conn, ref, heard, sent, read } = await link({
        rate,
        // Shorter than the slow reader takes in all. The quick ones are bound by the CPU, which they share.
        closeTimeout: rate === Infinity ? 10_000 : 1000,
        async open(conn) {
          conn.send(noise.subarray(0, 40_000));
          assert.equal(await conn.drained(), true);
          assert.equal(await conn.sendStream([noise]), true);
          expected.push(digest(noise.subarray(0, 40_000)), digest(noise));
        },
      });
      await ref.getState();
      conn.join('room');
      expected.push(...sendAll(conn, conn, 'conn'), ...sendAll(conn, ref, 'ref'));
      ref.close(4000, 'done');
      assert.equal(ref.send('late'), false);
      assert.deepEqual(await read, { code: 4000, reason: 'done', cause: 'remote' });
      assert.deepEqual(heard.items, expected);
      assertHas(await sent, { code: 4000, cause: 'local' });
    },
    // With more, a slow reader's compressor can wait out `closeTimeout` in the queue for Node's four threads.
    { concurrency: 4 },
  );
}

everywhere(
  'paced messages, streams and subscriptions keep their order, up to the close',
  async (_, link) => {
    const { ref, heard, read } = await link({ pace: { messages: 2, period: 10 }, open: (conn) => conn.send('login') });
    await ref.getState();
    for (const text of 'abc') ref.send(text);
    ref.subscribe('k', { subscribe: '+k', unsubscribe: '-k' });
    ref.sendStream([noise]);
    ref.unsubscribe('k');
    ref.send(noise);
    const drained = ref.drained();
    assert.ok((await ref.status()).buffered >= MiB);
    ref.close();
    assert.deepEqual([(await read).code, await drained], [1000, true]);
    assert.deepEqual(heard.items, ['login', 'a', 'b', 'c', '+k', digest(noise), '-k', digest(noise)]);
  },
  { ends: ['client'] },
);

const HEARTBEAT = { interval: 50, timeout: 400 };
for (const [kind, heartbeat, ends] of [
  ['frame', HEARTBEAT],
  ['message', { ...HEARTBEAT, message: 'alive?' }, ['client']],
]) {
  everywhere(
    `a long stream to a slow reader fails no heartbeat by ${kind}`,
    async (_, link) => {
      const { ref, heard, sent } = await link({ heartbeat, reading: { heartbeat: HEARTBEAT }, rate: 3 * MiB });
      ref.sendStream(repeat(5, noise));
      ref.send(Buffer.concat(repeat(2, noise)));
      ref.send('end');
      assert.equal(await Promise.race([heard.find((data) => data === 'end'), sent]), 'end');
      assert.equal(ref.connected, true);
    },
    { ends },
  );

  everywhere(
    `a reader that stops in a stream fails the heartbeat by ${kind}`,
    async (_, link) => {
      const { ref, relay, sent } = await link({ heartbeat });
      relay.set(0);
      const source = Readable.from(repeat(200, noise));
      assert.equal(await ref.sendStream(source), false);
      assert.deepEqual([(await sent).cause, source.destroyed], ['heartbeat', true]);
    },
    { concurrency: 16, ends },
  );
}

everywhere(
  'a reader that stops is given up at closeTimeout',
  async (_, link) => {
    const { ref, relay, sent } = await link({ closeTimeout: 100 });
    relay.set(0);
    const streamed = ref.sendStream(repeat(200, noise));
    const drained = ref.drained();
    ref.close();
    assert.deepEqual([(await sent).cause, await streamed, await drained], ['local', false, false]);
  },
  { concurrency: 16 },
);

everywhere('a reader that stops meets maxBuffered, and gets an unbroken prefix', async (_, link) => {
  const { ref, relay, heard, read } = await link({ maxBuffered: 100_000 });
  // Until `open` has returned, a client holds what others send, under another limit.
  await ref.getState();
  relay.set(0);
  const accepted = [];
  for (let data; ref.send((data = noise.subarray(accepted.length, accepted.length + 50_000)));)
    accepted.push(digest(data));
  relay.set(Infinity);
  assert.equal((await read).code, 1008);
  assert.deepEqual(heard.items, accepted.slice(0, heard.items.length));
});

everywhere(
  'a peer that trickles cannot hold a stop past its deadline',
  async (_, link) => {
    const { app, ref, relay } = await link({ shutdown: 500, closeTimeout: 3_600_000 });
    relay.set(MiB / 4);
    const streamed = ref.sendStream(repeat(1000, noise));
    await app.stop();
    assert.deepEqual([await streamed, app.tree().phase], [false, 'stopped']);
  },
  { concurrency: 8 },
);

const ENDINGS = {
  'a stop': [1001, ({ app }) => app.stop()],
  'a crash': [1011, ({ ref }) => ref.cast()],
  'a kill': [1011, ({ ref }) => ref.kill()],
  'an expiry': [3000, ({ conn }) => conn.renew(0)],
  reconnect: [4001, ({ ref }) => ref.reconnect(4001, 'resume'), ['client']],
};
for (const [name, [code, end, ends]] of Object.entries(ENDINGS)) {
  everywhere(
    `${name} goes behind the messages that were sent, with ${code}`,
    async (_, link) => {
      // The order is at stake here, so the deadline is one that a busy machine does not reach.
      const linked = await link({ restart: 'temporary', shutdown: 20_000 });
      await linked.ref.getState();
      for (const data of ['a', noise, 'b']) linked.ref.send(data);
      end(linked);
      assert.equal((await linked.read).code, code);
      assert.deepEqual(linked.heard.items, ['a', digest(noise), 'b']);
    },
    // `reconnect` allows a close one second, whatever the options, and these share the CPU.
    { concurrency: 2, ends },
  );
}

for (const [option, cause] of [
  ['idleTimeout', 'idle'],
  ['maxAge', 'max_age'],
]) {
  everywhere(
    `${option} closes with 1001`,
    async (_, link) => {
      const { sent, read } = await link({ [option]: 100, open: (conn) => conn.send('a') });
      assert.deepEqual([(await sent).cause, (await read).code], [cause, 1001]);
    },
    { concurrency: 16 },
  );
}
