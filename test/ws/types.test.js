import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { launch, ROOT, workspace } from '../support/cli.js';

const PROGRAM = `
import { createServer, type IncomingMessage } from 'node:http';
import WebSocket, { createWebSocketStream, WebSocket as Named, WebSocketServer } from 'MODULE';
import type { AddressInfo, ClientOptions, MessageEvent, RawData, Server, ServerOptions } from 'MODULE';
import { useServer } from 'graphql-ws/use/ws';

interface Living extends WebSocket { alive: boolean }
class Tagged extends Named { tag = 1 }
class Own extends WebSocketServer { override shouldHandle(request: IncomingMessage) { return request.url === '/'; } }

const options: ServerOptions = { server: createServer(), verifyClient: ({ req }, done) => done(req.url === '/') };
const wss: WebSocketServer = new WebSocketServer(options);
const servers: Server[] = [wss, new Own({ noServer: true })];
new WebSocketServer({ noServer: true, WebSocket: Tagged }).on('connection', (ws) => ws.tag.toFixed());
wss.on('connection', (ws: Living, request) => {
  ws.on('message', (data: RawData, binary) => ws.readyState === WebSocket.OPEN && ws.send(data, { binary }));
  ws.onmessage = (event: MessageEvent) => console.log(event.data, request.url, (wss.address() as AddressInfo).port);
  createWebSocketStream(ws).pipe(process.stdout);
  // @ts-expect-error
  ws.close('soon');
});
new WebSocket('ws://127.0.0.1:1', {} satisfies ClientOptions);
useServer({}, wss);
`;
const REQUIRING = `
import WebSocket = require('MODULE');
const wss: WebSocket.Server = new WebSocket.Server({ port: 0 });
wss.on('connection', (ws: WebSocket) => ws.send('' + WebSocket.OPEN));
`;
const OURS = `
import { WebSocketServer } from 'sockvisor/ws';
const wss = new WebSocketServer({ port: 0, supervise: { heartbeat: {} } });
wss.on('connection', (ws) => ws.conn.join(wss.ref.path));
// @ts-expect-error
new WebSocketServer({ supervise: { heartbeat: 5 } });
// @ts-expect-error
wss.on('connection', (ws) => ws.conn.join(1));
`;

test('a program that is typed with @types/ws compiles with only its import changed, as a module and as CommonJS', async (t) => {
  const compilerOptions = { strict: true, noEmit: true, skipLibCheck: true, module: 'nodenext', types: ['node'] };
  const files = { 'tsconfig.json': JSON.stringify({ compilerOptions }), 'ours.mts': OURS };
  files['ours.cts'] = OURS.replaceAll('(ws) => ws.conn.', "(ws: import('sockvisor/ws').WebSocket) => ws.conn?.");
  for (const [name, module] of Object.entries({ before: 'ws', after: 'sockvisor/ws' })) {
    for (const ending of ['mts', 'cts']) files[`${name}.${ending}`] = PROGRAM.replaceAll('MODULE', module);
    files[`${name}-requiring.cts`] = REQUIRING.replaceAll('MODULE', module);
  }
  const { cwd } = workspace(t, files);
  mkdirSync(join(cwd, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules')))
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  symlinkSync(ROOT, join(cwd, 'node_modules/sockvisor'));
  const tsc = launch(t, process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd });
  assert.equal(await tsc.exited, 0, tsc.lines.items.join('\n'));
});
