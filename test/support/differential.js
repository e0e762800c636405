// Runs one program against one peer, on ws and on sockvisor/ws, and compares all that either end sees.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as ours from 'sockvisor/ws';
import * as plain from 'ws';
import { until } from './app.js';
import { tcp } from './peers.js';

export const QUIET = { supervise: { console: false, logger: false } };

export function request({ method = 'GET', path = '/', ...more } = {}) {
  const usual = {
    Host: 'h',
    Upgrade: 'websocket',
    Connection: 'Upgrade',
    'Sec-WebSocket-Key': 'dGhlIHNhbXBsZSBub25jZQ==',
    'Sec-WebSocket-Version': 13,
  };
  const lines = Object.entries({ ...usual, ...more }).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${value}\r\n`,
  );
  return `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

export function described(value) {
  if (value instanceof Error) return `${value.name} ${value.code} ${value.message}`;
  if (Buffer.isBuffer(value)) return `Buffer ${value.toString('hex')}`;
  if (value instanceof ArrayBuffer) return `ArrayBuffer ${Buffer.from(value).toString('hex')}`;
  if (value instanceof Blob) return `Blob ${value.size}`;
  return Array.isArray(value) ? value.map(described) : value;
}

/** Logs each of a socket's events, with the state that it was in. */
export function logEvents(ws, log) {
  for (const name of ['message', 'ping', 'pong', 'error', 'close'])
    ws.on(name, (...args) => log(name, ws.readyState, ...args));
}

async function runOn(t, module, { options = {}, program = logEvents, setUp, handshake, peer }) {
  const events = [];
  const log = (...parts) => void events.push(described(parts));
  const given = typeof options === 'function' ? options(module, log) : options;
  const wss = new module.WebSocketServer({ port: 0, host: '127.0.0.1', ...given, ...QUIET });
  wss.on(
    'connection',
    (ws, request) => (
      log('connection', request.url, ws.protocol, ws.extensions, wss.clients?.size),
      program(ws, log, wss, module)
    ),
  );
  setUp?.(wss, log);
  await once(wss, 'listening');
  const socket = await tcp(t, wss.address().port);
  const wire = () => Buffer.concat(socket.chunks.items);
  socket.write(typeof handshake === 'string' || Buffer.isBuffer(handshake) ? handshake : request(handshake));
  await Promise.race([socket.chunks.next(), socket.gone]);
  const afterHead = () => wire().subarray(wire().indexOf('\r\n\r\n') + 4);
  const tools = {
    socket,
    wss,
    got: (length) => until(() => afterHead().length >= length),
    saw: (name) => until(() => events.some(([first]) => first === name)),
  };
  await (peer ?? (() => socket.end()))(tools);
  await socket.gone;
  await new Promise((resolve) => wss.close(resolve));
  await until(() => !wss.clients?.size);
  await new Promise(setImmediate);
  return { events, wire: wire().toString('latin1') };
}

/** Gives what both saw. */
export async function same(t, scenario, label) {
  const expected = await runOn(t, plain, scenario);
  assert.deepEqual(await runOn(t, ours, scenario), expected, label);
  return expected;
}
