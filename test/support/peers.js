// Peers that are not sockvisor: ws, and raw sockets.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect as connectTcp, createServer as createTcpServer } from 'node:net';
import { Sender, WebSocket, WebSocketServer } from 'ws';
import { recorder } from './app.js';

function watch(socket) {
  socket.messages = recorder();
  socket.on('message', (data, binary) => socket.messages.push(binary ? data : data.toString()));
  socket.on('error', () => {});
  socket.closed = new Promise((resolve) =>
    socket.on('close', (code, reason) => resolve({ code, reason: `${reason}` })),
  );
  socket.ask = (data) => (socket.send(data), socket.messages.next());
  return socket;
}

/** An open ws client, with `messages`, `ask(data)`, `closed` and `response`. */
export async function connect(t, url, { protocols, ...options } = {}) {
  const socket = watch(new WebSocket(url, protocols, options));
  t.after(() => socket.terminate());
  socket.on('upgrade', (response) => (socket.response = response));
  await once(socket, 'open');
  return socket;
}

/** The response to a handshake that the server turns down. */
export function refusal(url, { protocols, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(url, protocols, options);
    socket.on('error', reject).on('open', () => (socket.terminate(), reject(new Error('It was accepted.'))));
    socket.on('unexpected-response', async (_, response) => {
      const body = Buffer.concat(await response.toArray()).toString();
      resolve({ status: response.statusCode, headers: response.headers, body });
    });
  });
}

/** The answer to a plain GET. */
export async function fetched(port, path, options) {
  const [response] = await once(get({ host: '127.0.0.1', port, path, agent: false, ...options }), 'response');
  return { status: response.statusCode, body: Buffer.concat(await response.toArray()).toString() };
}

/** Listens on loopback until the test ends, and returns the port. */
export async function listen(t, server, port = 0, host = '127.0.0.1') {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(port, host), 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export async function freePort() {
  const server = createTcpServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/**
 * A ws server. `peers` records its sockets, and `requests` its handshakes.
 * `refuse(request)` may return a raw HTTP response to send instead.
 */
export async function upstream(t, onSocket, { port, host, tls, refuse, ...options } = {}) {
  const http = tls ? createSecureServer(tls) : createServer();
  const wss = new WebSocketServer({ noServer: true, ...options });
  const peers = recorder();
  const requests = recorder();
  http.on('upgrade', (request, socket, head) => {
    requests.push(request);
    const response = refuse?.(request);
    if (response) return void socket.end(response);
    wss.handleUpgrade(request, socket, head, (peer) => {
      watch(peer);
      onSocket?.(peer, request);
      peers.push(peer);
    });
  });
  port = await listen(t, http, port, host);
  return { url: `${tls ? 'wss' : 'ws'}://127.0.0.1:${port}`, port, peers, requests, wss };
}

export const HANDSHAKE =
  'GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n' +
  'Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n\r\n';

/** A TCP socket with `chunks` and `gone`. It never closes unless told to. */
export async function tcp(t, port, options) {
  const socket = connectTcp({ port, host: '127.0.0.1', noDelay: true, ...options }).on('error', () => {});
  t.after(() => socket.destroy());
  socket.chunks = recorder();
  socket.on('data', socket.chunks.push);
  socket.gone = new Promise((resolve) => socket.on('close', resolve));
  await once(socket, 'connect');
  return socket;
}

/** A TCP socket past the handshake, which answers nothing. */
export async function mute(t, port, options) {
  const socket = await tcp(t, port, options);
  socket.write(HANDSHAKE);
  await socket.chunks.next();
  return socket;
}

/** A client's frame, as bytes. */
export function frame(data, options) {
  return Buffer.concat(Sender.frame(Buffer.from(data), { opcode: 1, fin: true, mask: true, ...options }));
}
