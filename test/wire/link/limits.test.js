import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { assertHas, exitOf, gate, limited, upTo } from '../../support/app.js';
import { connect, frame, mute } from '../../support/peers.js';

const numbered = (n) => String(n).padEnd(16_384);

for (const [name, bytes, code, cause] of [
  ['a reserved bit', frame('a', { rsv1: true }), 1002, 'protocol'],
  ['bad UTF-8', frame([0xff]), 1007, 'protocol'],
  ['too large a message', frame('a'.repeat(101)), 1009, 'too_big'],
]) {
  test(`${name} closes that connection alone, with ${code}`, async (t) => {
    const { url, closes, errors } = await limited(t, { maxMessageSize: 100 });
    const [bad, good] = [await connect(t, url), await connect(t, url)];
    bad.response.socket.write(bytes);
    assert.equal((await bad.closed).code, code);
    assertHas(await closes.next(), { code, cause });
    assert.equal(await good.ask('a'.repeat(100)), 'a'.repeat(100));
    assert.deepEqual(errors(), []);
  });
}

test('a peer that never finishes the close handshake is destroyed at closeTimeout, with one close', async (t) => {
  const { port, ref, closes } = await limited(t, { closeTimeout: 50 });
  const raw = await mute(t, port);
  const [conn] = ref.connections();
  conn.close(4000, 'bye');
  assert.equal((await conn.status()).phase, 'closing');
  await Promise.all([raw.gone, exitOf(conn)]);
  assert.deepEqual(closes.items, [{ code: 4000, reason: 'bye', cause: 'local' }]);
});

test('a stalled reader gets an unbroken prefix, and then 1008', async (t) => {
  const { url, ref, closes } = await limited(t, { maxBuffered: 100_000 });
  const peer = await connect(t, url);
  peer.pause();
  let sent = 0;
  while (ref.connections()[0].send(numbered(sent))) assert.ok(++sent < 10_000);
  peer.resume();
  assert.equal((await peer.closed).code, 1008);
  assert.equal((await closes.next()).cause, 'slow_reader');
  assert.ok(peer.messages.items.length > 0);
  assert.deepEqual(peer.messages.items.map(Number), upTo(peer.messages.items.length));
});

test("under onOverflow: 'drop', every loss is counted", async (t) => {
  const { url, ref } = await limited(t, { maxBuffered: 100_000, onOverflow: 'drop' });
  const peer = await connect(t, url);
  const [conn] = ref.connections();
  const accepted = upTo(2000).filter((n) => conn.send(numbered(n)));
  assert.ok(accepted.length < 2000);
  assert.equal((await conn.status()).dropped, 2000 - accepted.length);
  assert.deepEqual((await peer.messages.reach(accepted.length)).map(Number), accepted);
});

test('one message larger than maxBuffered is delivered', async (t) => {
  const { url } = await limited(t, { maxBuffered: 1000 }, { open: (conn) => conn.send(Buffer.alloc(20e6)) });
  assert.equal((await (await connect(t, url)).messages.next()).length, 20e6);
});

test('a sender that awaits drained() is never taken for too fast, and hears of a drop', async (t) => {
  const outcome = gate();
  const { url } = await limited(
    t,
    { maxBuffered: 1000 },
    {
      async open(conn) {
        let n = 0;
        while (conn.send(numbered(n++)) && (await conn.drained()));
        outcome.open(conn.connected);
      },
    },
  );
  const peer = await connect(t, url);
  assert.deepEqual((await peer.messages.reach(1000)).slice(0, 1000).map(Number), upTo(1000));
  peer.terminate();
  assert.equal(await outcome, false);
});

test('the heartbeat drops a peer that has vanished', async (t) => {
  const { port, closes } = await limited(t, { heartbeat: { interval: 10, timeout: 10 } });
  await mute(t, port);
  assertHas(await closes.next(), { code: 1006, cause: 'heartbeat' });
});

test("a blocked event loop is not the peer's silence", async (t) => {
  const { url } = await limited(t, { heartbeat: { interval: 10, timeout: 100 } });
  const peer = await connect(t, url, { autoPong: false });
  await once(peer, 'ping');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  peer.on('ping', () => peer.pong()).pong();
  assert.equal(await Promise.race([peer.ask('alive'), peer.closed]), 'alive');
});
