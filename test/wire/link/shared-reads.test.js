import assert from 'node:assert/strict';
import { once } from 'node:events';
import test from 'node:test';
import { echo, gate, recorder, serve, until, upTo } from '../../support/app.js';
import { connect, frame, mute } from '../../support/peers.js';
import { certificate } from '../../support/programs.js';

const SIZES = [0, 1, 125, 126, 5000, 16_384, 65_535, 66_560, 131_072, 400_000];
const bufferOf = (socket) => socket[Object.getOwnPropertySymbols(socket).find((key) => key.description === 'kBuffer')];

test("plain sockets read into one buffer, which fails if Node's fields for that change", async (t) => {
  const sockets = recorder();
  const { url } = await serve(t, { open: (conn) => sockets.push(conn.socket) });
  await Promise.all([connect(t, url), connect(t, url)]);
  const [first, second] = [bufferOf(await sockets.next()), bufferOf(await sockets.next())];
  if (process.env.SOCKVISOR_NO_FAST_PATHS) assert.deepEqual([first, second], [null, null]);
  else assert.ok(Buffer.isBuffer(first) && first === second);
});

test('messages that a handler keeps stay whole', async (t) => {
  const kept = new Map();
  const { url } = await serve(t, {
    open: (conn) => void kept.set(conn.upgrade.url, []),
    message: (conn, data) => void (kept.get(conn.upgrade.url).push(data), conn.send('ok')),
  });
  const letters = ['a', 'é', 'c'];
  const messagesOf = (letter) => SIZES.flatMap((size) => [letter.repeat(size), Buffer.alloc(size, letter)]);
  const peers = await Promise.all(letters.map((_, n) => connect(t, `${url}${n}`)));
  peers.forEach((peer, n) => messagesOf(letters[n]).forEach((message) => peer.send(message)));
  await until(() => peers.every((peer) => peer.messages.items.length === SIZES.length * 2));
  letters.forEach((letter, n) => assert.deepEqual(kept.get(`/${n}`), messagesOf(letter)));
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

for (const kind of ['TCP', 'TLS', 'compression']) {
  test(`over ${kind}, bytes from 4 KiB have an ArrayBuffer to themselves, which a handler can transfer`, async (t) => {
    const { key, cert } = kind === 'TLS' ? certificate(t) : {};
    const message = (conn, { buffer }) => conn.send(new Uint8Array(structuredClone(buffer, { transfer: [buffer] })));
    const { url } = await serve(t, { message }, { compression: kind === 'compression', tls: key && { key, cert } });
    const peer = await connect(t, url, { ca: cert });
    const messages = [4096, 5000, 20_000, 4096, 80_000, 300_000, 4096].map((size, n) => Buffer.alloc(size, n));
    for (const each of messages) peer.send(each);
    for (const each of messages) assert.deepEqual(await peer.messages.next(), each);
  });
}
