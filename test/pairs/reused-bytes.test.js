// A sender may write into its buffer again as soon as a call has returned, however much later the bytes are used.
import assert from 'node:assert/strict';
import test from 'node:test';
import { worker } from 'sockvisor';
import { dial, recorder, serve } from '../support/app.js';
import { journalled } from '../support/journal.js';
import { connect, upstream } from '../support/peers.js';

/** Calls `use` with bytes that are overwritten once it returns. */
function lend(text, use, size = text.length) {
  const bytes = Buffer.alloc(size, text);
  const result = use(bytes);
  bytes.fill('?');
  return result;
}
const textsOf = (list) =>
  list.map((bytes) => Buffer.from(bytes.buffer ?? bytes, bytes.byteOffset, bytes.byteLength).toString());

test('members and followers get what publish and append were given', async (t) => {
  const handler = { codec: undefined, open: (conn) => (conn.join('r'), conn.send('in')) };
  const { app, url } = await journalled(t, { handler });
  const [peer, joined, followed] = [await connect(t, url), recorder(), recorder()];
  await peer.messages.next();
  await app
    .ref('/app')
    .startChild(worker({ id: 'j', handler: { init: (self) => self.join('r'), info: (_, data) => joined.push(data) } }));
  await app
    .ref('/app')
    .startChild(
      worker({ id: 'f', handler: { init: (self) => self.follow('r'), info: (_, { data }) => followed.push(data) } }),
    );
  const forms = [(bytes) => bytes, (bytes) => new DataView(bytes.buffer, 1, 2), (bytes) => bytes.buffer];
  for (const method of ['publish', 'append']) {
    await Promise.all(forms.map((form) => lend('abcd', (bytes) => app[method]('r', form(bytes)))));
  }
  const expected = ['abcd', 'bc', 'abcd', 'abcd', 'bc', 'abcd'];
  assert.deepEqual(textsOf((await peer.messages.reach(7)).slice(1)), expected);
  for (const got of [joined, followed]) {
    assert.deepEqual(textsOf(await got.reach(6)), expected);
    assert.deepEqual(
      got.items.slice(0, 3).map(({ constructor }) => constructor),
      [Buffer, DataView, ArrayBuffer],
    );
  }

  const score = { goals: 1 };
  const stored = app.append('r', score);
  score.goals = 2;
  await stored;
  assert.deepEqual([(await joined.reach(7))[6], (await peer.messages.reach(8))[7]], [{ goals: 1 }, '{"goals":1}']);
});

for (const compression of [false, true]) {
  test(`every way to send takes its bytes at the call, ${compression ? 'with' : 'without'} compression`, async (t) => {
    const SIZES = [8, 5000, 300_000];
    function* reusing(size) {
      const bytes = Buffer.alloc(size / 2, 's');
      yield bytes;
      yield bytes.fill('t');
      bytes.fill('?');
    }
    const ways = (conn) => ({
      a: (bytes) => conn.send(bytes),
      b: (bytes) => conn.sendParts([bytes]),
      c: (bytes) => conn.publish('room', bytes),
      d: (bytes) => conn.app.sendToUser('u', bytes),
      e: (bytes) => conn.app.sendToConnection(conn.id, bytes),
      f: (bytes) => conn.request(bytes, { match: () => false }).catch(() => {}),
    });
    function open(conn) {
      conn.join('room');
      for (const size of SIZES) {
        for (const [letter, way] of Object.entries(ways(conn))) lend(letter, way, size);
        conn.sendStream(reusing(size));
      }
    }
    const { url } = await serve(
      t,
      { authenticate: () => ({ user: 'u' }), open },
      { compression, maxBuffered: 2 ** 24 },
    );
    const peer = await connect(t, url);
    const got = (await peer.messages.reach(SIZES.length * 7)).map((bytes) => `${bytes}`.replace(/(.)\1+/g, '$1'));
    assert.deepEqual(
      got,
      SIZES.flatMap(() => [...'abcdef', 'st']),
    );
  });
}

test("a client's queue and its standing subscriptions keep the bytes that they were given", async (t) => {
  const { url, peers } = await upstream(t);
  function init(conn) {
    lend('sub', (subscribe) => lend('unsub', (unsubscribe) => conn.subscribe('k', { subscribe, unsubscribe })));
    lend('queued', (bytes) => conn.send(bytes));
  }
  const { ref } = await dial(t, url, { init }, { queue: { max: 5 } });
  const first = await peers.next();
  assert.deepEqual(textsOf(await first.messages.reach(2)), ['sub', 'queued']);
  first.terminate();
  const second = await peers.next();
  await second.messages.reach(1);
  ref.unsubscribe('k');
  assert.deepEqual(textsOf(await second.messages.reach(2)), ['sub', 'unsub']);
});
