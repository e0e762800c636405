import assert from 'node:assert/strict';
import { errorMonitor, once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { createServer } from 'node:https';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import test from 'node:test';
import { pino } from 'pino';
import * as imported from 'sockvisor/ws';
import * as plain from 'ws';
import { assertHas, recorder, until } from '../support/app.js';
import { launch, ROOT, workspace } from '../support/cli.js';
import { connect, frame, listen, mute, refusal } from '../support/peers.js';
import { certificate } from '../support/programs.js';

const { WebSocketServer } = imported;

/** `sockets` records the server's, each with `ended`, which gives the code of its close event. */
async function serve(t, onSocket, { supervise, ...options } = {}) {
  const [logs, sockets] = [recorder(), recorder()];
  const logger = pino({ level: 'info' }, { write: (line) => logs.push(JSON.parse(line)) });
  const wss = new WebSocketServer({
    port: 0,
    host: '127.0.0.1',
    ...options,
    supervise: { console: false, logger, ...supervise },
  });
  t.after(() => (wss.clients.forEach((ws) => ws.terminate()), wss.close()));
  wss.on('connection', (ws, request) => {
    ws.ended = new Promise((resolve) => ws.on('close', resolve));
    sockets.push(ws);
    return onSocket?.(ws, request);
  });
  await once(wss, 'listening');
  const { port } = wss.address();
  return { wss, logs, sockets, port, url: `ws://127.0.0.1:${port}` };
}
const echo = (ws) => void ws.on('message', (data, binary) => ws.send(data, { binary }));

test("the client's class is ws's own, and require gives supervised servers under each of their names", (t) => {
  const require = createRequire(import.meta.url);
  const [required, ws] = [require('sockvisor/ws'), require('ws')];
  for (const each of [imported.WebSocket, imported.default, required.WebSocket]) assert.equal(each, plain.WebSocket);
  for (const each of [required.Server, required.WebSocketServer]) assert.equal(each, WebSocketServer);
  assert.deepEqual(
    [ws.Server, required.OPEN, required.createWebSocketStream],
    [plain.WebSocketServer, 1, imported.createWebSocketStream],
  );
  assert.ok(new required(null, undefined, {}) instanceof required && new ws(null, undefined, {}) instanceof required);
  assert.deepEqual(Object.keys(imported), Object.keys(plain));

  const { mock } = t.mock.method(required, 'Server', class Fake {});
  assert.deepEqual([required.Server === WebSocketServer, ws.Server], [false, plain.WebSocketServer]);
  mock.restore();
  assert.deepEqual([required.Server, ws.Server], [WebSocketServer, plain.WebSocketServer]);
  const own = new (class extends WebSocketServer {
    ref() {
      return 'its own';
    }
  })({ noServer: true, supervise: { console: false } });
  t.after(() => own.close());
  assert.equal(own.ref(), 'its own');
});

// In a program of its own, since the test runner would hear a stray too.
test('a throw, a rejection or a stray closes that socket with 1011, close is still emitted, and the others go on', async (t) => {
  const { child } = program(
    t,
    `const fail = () => { throw new Error('boom'); };
     const faults = {
       connection: fail,
       asyncConnection: async () => (await undefined, fail()),
       message: (ws) => ws.on('message', fail),
       rejection: (ws) => ws.on('message', async () => fail()),
       timer: (ws) => ws.on('message', () => setTimeout(fail)),
       target: (ws) => (ws.onmessage = fail),
       ping: (ws) => ws.on('ping', fail),
       callback: (ws) => ws.send('x', fail),
       emittedError: (ws) => ws.emit('error', new Error('boom')),
     };
     const wss = new (require('sockvisor/ws').Server)({ port: 0, host: '127.0.0.1' });
     wss.on('listening', () => console.log(JSON.stringify([wss.address().port, Object.keys(faults)])));
     wss.on('connection', (ws, { url }) => {
       ws.on('close', (code) => console.log(url, code));
       return url === '/' ? ws.on('message', () => ws.send(wss.clients.size)) : faults[url.slice(1)](ws);
     });`,
  );
  const [port, faults] = JSON.parse(await child.lines.next());
  const healthy = await connect(t, `ws://127.0.0.1:${port}`);
  for (const name of faults) {
    const peer = await connect(t, `ws://127.0.0.1:${port}/${name}`);
    peer.send('the last one');
    peer.ping();
    assert.deepEqual([(await peer.closed).code, await child.lines.next()], [1011, `/${name} 1011`]);
  }
  const crashes = (await child.complaints.reach(faults.length)).map((line) => JSON.parse(line));
  assertHas(crashes, Array(9).fill({ event: 'crash', err: { message: 'boom' } }));
  assert.equal(crashes[2].lastMessage, 'the last one');
  assert.equal(await healthy.ask('how many?'), '1');
});

test('a bad frame with no error listener, and a throw in a close listener or in the handshake, end no more than that socket', async (t) => {
  const verifyClient = ({ req }) => req.url !== '/throw' || assert.fail('in verifyClient');
  const { url, port, sockets, logs } = await serve(
    t,
    (ws) => (echo(ws), ws.on('close', () => assert.fail('in close'))),
    { verifyClient },
  );
  const peer = await mute(t, port);
  const [ws, monitored] = [await sockets.next(), recorder()];
  ws.on(errorMonitor, monitored.push);
  peer.end(frame([0xff]));
  await ws.ended;
  assertHas(monitored.items, [{ code: 'WS_ERR_INVALID_UTF8' }]);
  assert.equal((await refusal(`${url}/throw`)).status, 500);
  assertHas(await logs.find(({ event }) => event === 'close'), { code: 1007, cause: 'protocol' });
  for (const where of [/in close/, /in verifyClient/]) await logs.find(({ msg }) => where.test(msg));
  assert.equal(await (await connect(t, url)).ask('still'), 'still');
});

test('wss.ref and ws.conn lead to status, traces, suspension, rooms and kill', async (t) => {
  const { url, wss, sockets } = await serve(t, (ws) => (echo(ws), ws.conn.join('all')), {
    supervise: { name: 'chat' },
  });
  const events = recorder();
  wss.ref.trace(events.push, { types: ['in', 'out'] });
  const [peer, ws] = [await connect(t, url), await sockets.next()];
  const { app, path } = ws.conn;
  await peer.ask('é');
  assertHas(events.items, [
    { type: 'in', frame: 'text', size: 2, data: 'é', path },
    { type: 'out', frame: 'text', size: 2 },
  ]);
  assertHas(await wss.ref.status(), {
    path: '/ws/chat',
    connections: 1,
    messages: { in: 1, out: 1 },
    address: `${url}/`,
  });

  ws.send('frag', { fin: false });
  app.publish('all', { not: 'in the middle' });
  ws.send('ment');
  assert.deepEqual([await peer.messages.next(), await peer.messages.next()], ['fragment', '{"not":"in the middle"}']);
  assert.equal(await ws.conn.drained(), true);
  await assert.rejects(wss.ref.swap({}), { code: 'SWAP_FAILED', message: /no handler to swap/ });
  await assert.rejects(ws.conn.request('x'), { code: 'UNSUPPORTED' });
  await assert.rejects(ws.conn.sendStream(['x']), { code: 'UNSUPPORTED' });

  await app.ref(path).suspend();
  peer.send('held');
  await until(async () => (await app.ref(path).status()).mailbox === 1);
  await app.ref(path).resume();
  assert.equal(await peer.messages.next(), 'held');
  await app.ref(path).suspend();
  peer.close(4000);
  await peer.closed;
  await app.ref(path).kill();
  assert.equal(await ws.ended, 4000);

  const second = await connect(t, url);
  await app.ref('chat').kill();
  assert.equal((await second.closed).code, 1012);
  const third = await connect(t, url);
  assert.equal(await third.ask('back'), 'back');
  await Promise.all([app.stop(), once(wss, 'close')]);
  assert.equal((await third.closed).code, 1001);
});

test('each limit under supervise holds, and a wrong one is refused', async (t) => {
  const closeOf = async (supervise, act, onSocket) => {
    const { url } = await serve(t, onSocket, { supervise });
    const peer = await connect(t, url);
    await act?.(peer, url);
    return (await peer.closed).code;
  };
  assert.equal(await closeOf({ idleTimeout: 20 }), 1001);
  assert.equal(await closeOf({ maxAge: 20 }), 1001);
  assert.equal(
    await closeOf({ rateLimit: { messages: 2, period: 60_000 } }, (peer) => [1, 2, 3].forEach((n) => peer.send(n))),
    1008,
  );
  assert.equal(await closeOf({ maxRooms: 0 }, undefined, (ws) => ws.conn.join('r')), 1008);
  await closeOf(
    { maxConnections: 1 },
    async (peer, url) => (assert.equal((await refusal(url)).status, 503), peer.close()),
  );

  const beating = await serve(t, echo, { supervise: { heartbeat: { interval: 20, timeout: 1000 } } });
  const alive = await connect(t, beating.url);
  await (
    await mute(t, beating.port)
  ).gone;
  assert.equal(await alive.ask('alive'), 'alive');

  const flood = (ws) => {
    while (ws.readyState === ws.OPEN) ws.send(Buffer.alloc(5000));
  };
  const slow = await serve(t, flood, { supervise: { maxBuffered: 100_000 } });
  (await mute(t, slow.port)).destroy();
  assertHas(await slow.logs.find(({ event }) => event === 'close'), { code: 1008, cause: 'slow_reader' });

  const create = (supervise) => () => new WebSocketServer({ noServer: true, supervise });
  assert.throws(create({ maxMessageSize: 1 }), { code: 'INVALID_ARGUMENT', message: /maxPayload/ });
  assert.throws(create({ heartbeat: 5 }), { message: /supervise\.heartbeat must/ });
  await serve(t, echo, { supervise: { name: 'one' } });
  assert.throws(create({ name: 'one' }), { code: 'NAME_TAKEN' });
});

test('over TLS and with compression, what ws and a room send keeps its order', async (t) => {
  const { key, cert } = certificate(t);
  const https = createServer({ key, cert });
  const wss = new WebSocketServer({ server: https, perMessageDeflate: true, supervise: { console: false } });
  t.after(() => wss.close());
  const sent = Array.from({ length: 60 }, (_, n) => `${n}`.padEnd(n % 7 ? 5 : 20_000));
  wss.on('connection', (ws) =>
    sent.forEach((text, n) => (n % 3 ? ws.send(text, { compress: n % 2 === 0 }) : ws.conn.send(text))),
  );
  const peer = await connect(t, `wss://127.0.0.1:${await listen(t, https)}`, { ca: cert });
  assert.deepEqual(await peer.messages.reach(60), sent);
  assertHas(await wss.ref.status(), { messages: { out: 60 } });
});

function program(t, text, flags = []) {
  const space = workspace(t, { 'shop.cjs': text, 'node_modules/.keep': '' });
  symlinkSync(ROOT, join(space.cwd, 'node_modules/sockvisor'));
  return { ...space, child: launch(t, process.execPath, [...flags, 'shop.cjs'], space) };
}

test('with only the import changed, two servers are one app to the commands, and after close nothing is left', async (t) => {
  const { child, cli, json, spawn } = program(
    t,
    `const WebSocket = require('sockvisor/ws');
     const servers = [new WebSocket.Server({ port: 0 }), new WebSocket.Server({ noServer: true })];
     servers[0].on('listening', () => console.log(servers[0].address().port));
     servers[0].on('connection', (ws) => ws.on('message', (data) => (String(data) === 'end' ? (servers.forEach((each) => each.close()), ws.close()) : ws.send(data))));`,
  );
  const url = `ws://127.0.0.1:${await child.lines.next()}`;
  const [first, second] = [await connect(t, url), await connect(t, url)];
  await until(async () => (await cli('apps')).out === 'shop');
  const [tree, loads] = await Promise.all([json('tree'), json('top')]);
  assertHas(tree, {
    path: '/ws',
    children: [
      { id: 'server', count: 2 },
      { id: 'server-2', count: 0 },
    ],
  });
  const { path } = tree.children[0].children[0];
  assert.ok(loads.some((load) => load.path === path));
  const [tracing, observer] = [spawn(['trace', path]), spawn(['observe'])];
  await tracing.complaints.next();
  await Promise.all([first.ask('traced'), tracing.said(/in +text 6 B traced/)]);
  assert.equal(
    (await (await fetch((await observer.lines.next()).replace('/?', '/snapshot?'))).json()).totals.connections,
    2,
  );
  assertHas(await cli(['kill', path]), { code: 0 });
  assert.equal((await first.closed).code, 1011);
  second.send('end');
  assert.deepEqual(
    [await child.exited, child.lines.items.length, child.complaints.items, (await cli('apps')).out],
    [0, 1, [], ''],
  );
});

test('what is sent just before process.exit arrives, and a server that is forgotten leaves the tree and holds nothing up', async (t) => {
  const exiting = program(
    t,
    `const wss = new (require('sockvisor/ws').Server)({ port: 0 }, () => console.log(wss.address().port));
     wss.on('connection', (ws) => (process.on('exit', () => ws.send('and more')), ws.send('last words'), process.exit(0)));`,
  ).child;
  const peer = await connect(t, `ws://127.0.0.1:${await exiting.lines.next()}`);
  await peer.closed;
  assert.deepEqual(peer.messages.items, ['last words', 'and more']);

  const { child } = program(
    t,
    `const { Server } = require('sockvisor/ws');
     globalThis.kept = new Server({ noServer: true });
     const { ref } = new Server({ noServer: true });
     const collecting = setInterval(gc, 10);
     ref.monitor(({ type }) => (console.log(type), clearInterval(collecting)));`,
    ['--expose-gc'],
  );
  assert.deepEqual([await child.exited, child.lines.items], [0, ['shutdown']]);
});

test('a handshake that fails later gets 500, and leaves no socket behind', async (t) => {
  const { child } = program(
    t,
    `const wss = new (require('sockvisor/ws').Server)({
       port: 0,
       host: '127.0.0.1',
       async verifyClient({ req }, done) {
         await undefined;
         if (req.url === '/token') throw new Error('bad token');
         setImmediate(done, true);
       },
       handleProtocols() { throw new Error('bad protocol'); },
     });
     wss.on('listening', () => console.log(wss.address().port));
     wss.on('connection', (ws) => (ws.close(), wss.close(() => console.log('closed'))));`,
  );
  const url = `ws://127.0.0.1:${await child.lines.next()}`;
  assertHas(
    [await refusal(`${url}/token`), await refusal(url, { protocols: ['a'] })],
    [{ status: 500 }, { status: 500 }],
  );
  await connect(t, url);
  assert.deepEqual([await child.lines.next(), await child.exited], ['closed', 0]);
  assertHas(
    child.complaints.items.map((line) => JSON.parse(line).err),
    [{ message: 'bad token' }, { message: 'bad protocol' }],
  );
});

test("a server's own errors end the program, though a socket led to them", async (t) => {
  const mistakes = {
    EADDRINUSE: `new Server({ port: http.address().port, host: '127.0.0.1' })`,
    'in the callback': `(wss.close(() => { throw new Error('in the callback'); }), ws.close())`,
  };
  for (const [message, mistake] of Object.entries(mistakes)) {
    const { child } = program(
      t,
      `const { Server } = require('sockvisor/ws');
       const http = require('node:http').createServer().listen(0, '127.0.0.1', () => console.log(http.address().port));
       const wss = new Server({ server: http }).on('connection', (ws) => ${mistake});`,
    );
    await connect(t, `ws://127.0.0.1:${await child.lines.next()}`);
    assert.equal(await child.exited, 1);
    assert.match(child.complaints.items.join('\n'), new RegExp(`^Error: .*${message}`, 'm'));
  }
});

test('callbacks of send are called while process.nextTick is a fake', async (t) => {
  const called = recorder();
  const { url } = await serve(t, (ws) => {
    const { mock } = t.mock.method(process, 'nextTick', () => {});
    ws.send('a', called.push);
    mock.restore();
  });
  await connect(t, url);
  assert.equal(await called.next(), null);
});
