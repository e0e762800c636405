// Peers that count messages, since a follower's differ in their cursors.
import { once } from 'node:events';
import WebSocket from 'ws';

const peers = [];
let waiting = 0;
let done;

const hear = (count) => new Promise((resolve) => ([waiting, done] = [count, resolve]));

export async function connect(port, count, cursor = '') {
  let next = 0;
  const lane = async () => {
    while (next++ < count) {
      const peer = new WebSocket(`ws://127.0.0.1:${port}/${cursor}`, { skipUTF8Validation: true });
      peers.push(peer.on('message', () => --waiting === 0 && done()));
      await once(peer, 'open');
    }
  };
  await Promise.all(Array.from({ length: 500 }, lane));
}

/** One sends a burst, and its next as soon as all have had it. */
export async function room(ms, burst) {
  let messages = 0;
  for (const until = performance.now() + ms; performance.now() < until; messages += burst * peers.length) {
    const heard = hear(burst * peers.length);
    for (let n = 0; n < burst; n++) peers[0].send('x'.repeat(64));
    await heard;
  }
  return { messages };
}

/** Connects them all with one cursor, and resolves once each has had what it missed. */
export async function resume(port, count, cursor, missed) {
  const began = performance.now();
  await Promise.all([hear(count * missed), connect(port, count, cursor)]);
  return { ms: performance.now() - began };
}
