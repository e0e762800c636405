import assert from 'node:assert/strict';
import { once } from 'node:events';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { constants, deflateRawSync } from 'node:zlib';
import { launch } from '../support/cli.js';
import { connect, frame, HANDSHAKE, mute, tcp } from '../support/peers.js';

const TARGET = fileURLToPath(new URL('target.js', import.meta.url));
const times = (count, bytes) => Buffer.alloc(count * bytes.length, bytes);
const MOST = 200 * 2 ** 20;

/** Writes until the server hangs up, closes, or has stopped reading, and says which. */
async function pour(socket, bytes, served) {
  for (let sent = 0; sent < MOST; sent += bytes.length) {
    // A pour that lasts long enough meets the heartbeat's ping, which is no refusal.
    if (socket.destroyed || socket.chunks.items.slice(1).some((chunk) => chunk[0] !== 0x89)) return 'refused';
    if (socket.write(bytes)) continue;
    let moved = false;
    const moving = Promise.race([once(socket, 'drain').catch(() => {}), socket.gone]).then(() => (moved = true));
    // A server that answers another peer this often has had every chance to read.
    for (let trip = 0; trip < 500 && !moved; trip++) await Promise.race([served(), moving]);
    if (!moved) return 'paused';
  }
  return 'swallowed';
}

/** The first chunk that passes the test, which sees each chunk once. It rejects if the socket closes without one. */
async function heard({ chunks, gone }, test) {
  for (let at = 0; ; at++) {
    await Promise.race([chunks.reach(at + 1), gone]);
    if (at === chunks.items.length) throw new Error(`The socket closed before ${test}`);
    if (test(chunks.items[at], at, chunks.items)) return chunks.items[at];
  }
}

async function closeCode(socket) {
  const close = await heard(socket, (chunk) => chunk[0] === 0x88);
  return close.readUInt16BE(2);
}

test('under a 256 MB heap, each hostile peer meets a limit while another is served', async (t) => {
  const child = launch(t, process.execPath, ['--max-old-space-size=256', TARGET]);
  const port = Number(await child.said(/^\d+$/));
  const url = `ws://127.0.0.1:${port}`;
  const friend = await connect(t, url);
  const served = async () => assert.equal(await friend.ask('1'), '1');
  const hostile = (name, attack) =>
    t.test(name, async (t) => {
      await Promise.all([1, 2, 3, 4].map(() => attack(t)));
      await served();
    });

  for (const [size, code] of [
    [1000, 1009],
    [1, 1008],
    [0, 1008],
  ]) {
    await hostile(`endless fragments of ${size} bytes`, async (t) => {
      const socket = await mute(t, port);
      socket.write(frame('', { fin: false }));
      const crumbs = times(Math.ceil(100_000 / (size + 6)), frame('x'.repeat(size), { opcode: 0, fin: false }));
      assert.equal(await pour(socket, crumbs, served), 'refused');
      assert.equal(await closeCode(socket), code);
    });
  }

  await hostile('a ping flood that never reads', async (t) => {
    const socket = (await mute(t, port)).pause();
    const pings = times(1000, frame('p'.repeat(125), { opcode: 9 }));
    for (let sent = 0; sent < 2 ** 25; sent += pings.length) await new Promise((done) => socket.write(pings, done));
    socket.resume();
    const farewell = Buffer.from('\x03\xf0reading too slowly', 'latin1');
    await heard(socket, (_, at, chunks) => Buffer.concat(chunks.slice(Math.max(0, at - 1), at + 1)).includes(farewell));
  });

  // Flushed blocks can be laid end to end. To deflate all 400 MiB would block the friend's answers to the heartbeat.
  const mebibyte = deflateRawSync(Buffer.alloc(2 ** 20), { finishFlush: constants.Z_SYNC_FLUSH });
  const bomb = times(400, mebibyte).subarray(0, -4);
  await hostile('a compression bomb', async (t) => {
    const peer = await connect(t, url);
    peer._socket.write(frame(bomb, { rsv1: true }));
    assert.equal((await peer.closed).code, 1009);
  });

  for (const size of [1, 60_000]) {
    await hostile(`a flood of ${size}-byte messages at a stuck handler`, async (t) => {
      const socket = await mute(t, port);
      socket.write(frame('"stick"'));
      assert.equal(
        await pour(socket, times(Math.ceil(500_000 / (size + 6)), frame('1'.repeat(size))), served),
        'paused',
      );
    });
  }

  await hostile('a dripped handshake', async (t) => {
    const socket = await tcp(t, port);
    socket.write(HANDSHAKE.slice(0, -2).concat('X-Slow: '));
    const drip = setInterval(() => socket.write('x'), 20);
    await socket.gone.finally(() => clearInterval(drip));
    assert.match(`${socket.chunks.items[0]}`, /^HTTP\/1.1 408/);
  });

  await hostile('huge headers', async (t) => {
    const socket = await tcp(t, port);
    socket.write(`${HANDSHAKE.slice(0, -2)}X-Big: ${'x'.repeat(20_000)}`);
    assert.match(`${await socket.chunks.next()}`, /^HTTP\/1.1 431/);
  });

  await hostile('deeply nested JSON', async (t) => {
    const peer = await connect(t, url);
    peer.send('['.repeat(500_000) + ']'.repeat(500_000));
    assert.equal((await peer.closed).code, 1007);
  });

  await hostile('endless room names', async (t) => {
    const peer = await connect(t, url);
    for (let batch = 0; peer.readyState === peer.OPEN; batch++) {
      peer.send(JSON.stringify({ rooms: Array.from({ length: 100 }, (_, n) => `${batch} ${n} `.padEnd(1000)) }));
      await setImmediate();
    }
    assert.deepEqual(await peer.closed, { code: 1008, reason: 'too many rooms' });
  });
});
