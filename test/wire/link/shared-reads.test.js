import assert from 'node:assert/strict';
import { once } from 'node:events';
import test from 'node:test';
import { echo, gate, recorder, serve, until, upTo } from '../../support/app.js';
import { connect, frame, mute } from '../../support/peers.js';

const SIZES = [0, 1, 125, 126, 5000, 16_384, 65_535, 66_560, 131_072, 400_000];
const bufferOf = (socket) => socket[Object.getOwnPropertySymbols(socket).find((key) => key.description === 'kBuffer')];

test("plain sockets read into one buffer, which fails if Node's fields for that change", async (t) => {
  const sockets = recorder();
  const { url } = await serve(t, { open: (conn) => sockets.push(conn.socket) });
  await Promise.all([connect(t, url), connect(t, url)]);
  const [first, second] = [bufferOf(await sockets.next()), bufferOf(await sockets.next())];
  assert.ok(Buffer.isBuffer(first) && first === second);
});

test('messages that a handler keeps stay whole, and hold nothing of another peer', async (t) => {
  const kept = new Map();
  const { url } = await serve(t, {
    open: (conn) => void kept.set(conn.upgrade.url, []),
    message: (conn, data) => void (kept.get(conn.upgrade.url).push(data), conn.send('ok')),
  });
  const letters = ['a', 'é', 'c'];
  const messagesOf = (letter) => SIZES.flatMap((size) => [letter.repeat(size), Buffer.alloc(size, letter)]);
  const peers = await Promise.all(letters.map((_, n) => connect(t, `${url}${n}`, { generateMask: () => {} })));
  peers.forEach((peer, n) => messagesOf(letters[n]).forEach((message) => peer.send(message)));
  await until(() => peers.every((peer) => peer.messages.items.length === SIZES.length * 2));
  letters.forEach((letter, n) => assert.deepEqual(kept.get(`/${n}`), messagesOf(letter)));
  const memory = kept.get('/0').flatMap((data) => (typeof data === 'string' ? [] : Buffer.from(data.buffer)));
  assert.ok(memory.every((bytes) => !bytes.includes('cccccccc')));
});

test('long text to several peers that do not read yet arrives whole', async (t) => {
  const { url, ref } = await serve(t, {}, { maxBuffered: Infinity });
  const peers = [await connect(t, url), await connect(t, url)];
  const textsOf = (n) => upTo(12).map((round) => `${n}${round}é`.repeat(200_000));
  for (const peer of peers) peer.pause();
  for (const round of upTo(12)) ref.connections().forEach((conn, n) => conn.send(textsOf(n)[round]));
  for (const peer of peers) peer.resume();
  await until(() => peers.every((peer) => peer.messages.items.length === 12));
  peers.forEach((peer, n) => assert.ok(textsOf(n).every((text, round) => text === peer.messages.items[round])));
});

test("a listener on conn.socket still gets the socket's data", async (t) => {
  let bytes = 0;
  const { url } = await serve(t, { ...echo, open: (conn) => void conn.socket.on('data', (c) => (bytes += c.length)) });
  assert.equal(await (await connect(t, url)).ask('hello'), 'hello');
  assert.equal(bytes, frame('hello').length);
});

test('a connection that has paused for its backlog still notices a reset', async (t) => {
  const [held, sockets] = [gate(), recorder()];
  t.after(held.open);
  const { ref } = await serve(t, { open: (conn) => sockets.push(conn.socket), message: () => held });
  const peer = await mute(t, ref.address().port);
  const socket = await sockets.next();
  peer.write(Buffer.concat([frame('first'), frame('x'.repeat(2 ** 20))]));
  await once(socket, 'pause');
  peer.resetAndDestroy();
  await new Promise((resolve) => socket.on('close', resolve));
  assert.equal((await ref.connections()[0].status()).connected, false);
  held.open();
});
