import assert from 'node:assert/strict';
import { createHook } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import test from 'node:test';
import { prepare } from 'sockvisor';
import { assertHas, dial, echo, exitOf, gate, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';

const long = (n) => `${n} `.repeat(2000);

test('compressed, plain and prepared messages keep their order, up to the close', async (t) => {
  const sent = Array.from({ length: 60 }, (_, n) => (n % 2 ? long(n) : `${n}`));
  function open(conn) {
    conn.join('all');
    const ways = [(text) => conn.send(text), (text) => conn.send(prepare(text)), (text) => conn.publish('all', text)];
    sent.forEach((text, n) => ways[n % 3](text));
    conn.close();
  }
  for (const compression of [true, { contextTakeover: false }]) {
    const server = await upstream(t, undefined, { perMessageDeflate: true });
    await dial(t, server.url, { open }, { compression });
    for (const peer of [await connect(t, (await serve(t, { open }, { compression })).url), await server.peers.next()]) {
      assert.equal((await peer.closed).code, 1000);
      assert.deepEqual(peer.messages.items, sent);
      assert.ok(peer._socket.bytesRead < 10_000);
    }
  }
});

test('window bits and context takeover are agreed, and level and threshold apply', async (t) => {
  const agreed = async (compression) =>
    (await connect(t, (await serve(t, echo, { compression })).url)).response.headers['sec-websocket-extensions']
      ?.split('; ')
      .sort();
  assert.equal(await agreed(undefined), undefined);
  assert.deepEqual(await agreed({ windowBits: 10, contextTakeover: false }), [
    'client_max_window_bits=10',
    'client_no_context_takeover',
    'permessage-deflate',
    'server_max_window_bits=10',
    'server_no_context_takeover',
  ]);
  const shrinks = async (compression) => {
    const peer = await connect(t, (await serve(t, echo, { compression })).url);
    await peer.ask(long(1));
    return peer._socket.bytesRead < 4000;
  };
  const options = [{ threshold: 4000 }, { threshold: 4001 }, { level: 0 }];
  assert.deepEqual(await Promise.all(options.map(shrinks)), [true, false, false]);
});

test('with no context takeover, a broadcast is compressed once for all', async (t) => {
  const { app, url } = await serve(
    t,
    { open: (conn) => conn.join('all') },
    { compression: { contextTakeover: false } },
  );
  const peers = await Promise.all(Array.from({ length: 10 }, () => connect(t, url)));
  for (const peer of peers) peer.pause();
  let compressors = 0;
  const hook = createHook({ init: (_, type) => type === 'ZLIB' && compressors++ }).enable();
  app.publish('all', long(1));
  hook.disable();
  for (const peer of peers) assert.equal(await (peer.resume(), peer.messages.next()), long(1));
  assert.equal(compressors, 1);
});

test('maxBuffered counts what waits for the compressor', async (t) => {
  const outcome = gate();
  const open = (conn) => outcome.open([Array.from({ length: 50 }, () => conn.send(long(1))), conn.buffered]);
  const { url, ref } = await serve(t, { open }, { compression: true, maxBuffered: 20_000, onOverflow: 'drop' });
  await connect(t, url);
  const [accepted, buffered] = await outcome;
  assert.deepEqual([accepted.filter(Boolean).length, buffered], [6, 24_000]);
  assertHas(await ref.connections()[0].status(), { dropped: 44 });
});

test('50 peers that drop in the middle of compressed sends leave nothing behind', async (t) => {
  const { app, url, ref, errors } = await serve(
    t,
    { ...echo, open: (conn) => conn.join('all') },
    { compression: true },
  );
  const peers = await Promise.all(Array.from({ length: 50 }, () => connect(t, url)));
  const exits = ref.connections().map(exitOf);
  for (const peer of peers) peer.send(long(1).repeat(50));
  for (let n = 0; n < 5; n++) app.publish('all', randomBytes(100_000));
  await peers[0].messages.next();
  for (const peer of peers) peer.terminate();
  await Promise.all(exits);
  assert.deepEqual([ref.connections(), app.rooms().size, errors()], [[], 0, []]);
  assert.equal(await (await connect(t, url)).ask(long(2)), long(2));
});
