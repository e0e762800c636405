// ws clients that each have one compressed message echoed, so that the server has both of its zlib streams.
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { messageOf } from './frames.js';

export async function connect({ port }, count) {
  for (let n = 0; n < count; n++) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
    await once(socket, 'open');
    socket.send(messageOf(64 * 1024));
    await once(socket, 'message');
  }
}
