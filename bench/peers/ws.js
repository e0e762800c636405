import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { WebSocket, WebSocketServer } from 'ws';

const handlers = {
  echo: (socket) => (data, binary) => socket.send(data, { binary }),
  room: (socket, server) => (data, binary) => {
    for (const member of server.clients) if (member.readyState === WebSocket.OPEN) member.send(data, { binary });
  },
  json: (socket) => (data) => {
    const { id, text } = JSON.parse(data.toString());
    socket.send(JSON.stringify({ id, text }));
  },
  async: (socket) => async (data, binary) => socket.send(await Promise.resolve(data), { binary }),
};

export async function listen(behaviour, tls) {
  const http = tls ? createSecureServer({ key: tls.key, cert: tls.cert }) : createServer();
  const server = new WebSocketServer({ server: http });
  server.on('connection', (socket) => {
    socket.on('error', console.error).on('message', handlers[behaviour](socket, server));
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  return http.address().port;
}

/** Reads a feed to its end, and returns how many characters came. */
export async function follow(url) {
  let characters = 0;
  const socket = new WebSocket(url).on('message', (data) => (characters += data.toString().length));
  await once(socket, 'close');
  return characters;
}
