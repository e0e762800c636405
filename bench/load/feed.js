// A raw server that sends each client a fixed number of messages, as fast as it reads them, and closes.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { CLOSE, messageOf, repeat, serverFrame } from './frames.js';

const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';

export async function listen({ size, burst, messages }) {
  const frames = repeat(serverFrame(messageOf(size)), burst);
  const server = createServer().on('upgrade', async ({ headers }, socket) => {
    const accept = createHash('sha1').update(`${headers['sec-websocket-key']}${GUID}`).digest('base64');
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
    );
    for (let sent = 0; sent < messages; sent += burst) if (!socket.write(frames)) await once(socket, 'drain');
    socket.end(serverFrame([0x03, 0xe8], CLOSE)).resume();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `ws://127.0.0.1:${server.address().port}`;
}
