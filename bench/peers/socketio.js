import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { Server } from 'socket.io';

const handlers = {
  echo: (socket) => socket.on('m', (text) => socket.emit('m', text)),
  room(socket, io) {
    socket.join('all');
    socket.on('m', (text) => io.to('all').emit('m', text));
  },
  json: (socket) => socket.on('m', ({ id, text }) => socket.emit('m', { id, text })),
  async: (socket) => socket.on('m', async (text) => socket.emit('m', await Promise.resolve(text))),
};

export async function listen(behaviour, tls, broker) {
  const http = tls ? createSecureServer({ key: tls.key, cert: tls.cert }) : createServer();
  // Its default limit is just under the largest message here.
  const io = new Server(http, { transports: ['websocket'], maxHttpBufferSize: 2 ** 21 });
  if (broker) {
    const [{ createAdapter }, { createClient }] = [await import('@socket.io/redis-adapter'), await import('redis')];
    io.adapter(createAdapter(...(await Promise.all([1, 2].map(() => createClient({ url: broker.url }).connect())))));
  }
  io.on('connection', (socket) => handlers[behaviour](socket, io));
  await once(http.listen(0, '127.0.0.1'), 'listening');
  return http.address().port;
}
