import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { createServer } from 'node:http';
import test from 'node:test';
import { constants, deflateRawSync } from 'node:zlib';
import * as ours from 'sockvisor/ws';
import * as plain from 'ws';
import { described, logEvents, QUIET, request, same } from '../support/differential.js';
import { connect, frame, listen } from '../support/peers.js';

const closing = (code = 1000, reason = '') =>
  frame(Buffer.concat([Buffer.from([code >> 8, code & 255]), Buffer.from(reason)]), { opcode: 8 });
const sending =
  (...frames) =>
  ({ socket }) =>
    void socket.end(Buffer.concat(frames));
const echo = (ws, log) => (logEvents(ws, log), ws.on('message', (data, binary) => ws.send(data, { binary })));
const attempt = (log, step) => {
  try {
    log('returned', step());
  } catch (error) {
    log('threw', error);
  }
};
const DEFLATE = { 'Sec-WebSocket-Extensions': 'permessage-deflate; client_max_window_bits' };
const deflated = (text) =>
  frame(deflateRawSync(text, { finishFlush: constants.Z_SYNC_FLUSH }).subarray(0, -4), { rsv1: true });

test('handshakes are accepted and refused as by ws', async (t) => {
  const protocols = { 'Sec-WebSocket-Protocol': 'a, b' };
  const statuses = [];
  for (const scenario of [
    {},
    { handshake: { method: 'POST' } },
    { handshake: { 'Sec-WebSocket-Key': 'short' } },
    { handshake: { 'Sec-WebSocket-Version': 12 } },
    { handshake: { 'Sec-WebSocket-Version': 8, Origin: 'https://elsewhere.example' } },
    { handshake: { 'Sec-WebSocket-Protocol': 'a,,b' } },
    {
      handshake: { Upgrade: 'h2c' },
      setUp: (wss, log) =>
        wss.on('wsClientError', (error, socket) => (log(error), socket.end('HTTP/1.1 418 \r\n\r\n'))),
    },
    { options: { path: '/a' }, handshake: { path: '/a?x' } },
    { options: { path: '/a' }, handshake: { path: '/b' } },
    { setUp: (wss) => (wss.options.path = '/changed') },
    { setUp: (wss) => (wss.shouldHandle = () => false) },
    { handshake: protocols, setUp: (wss) => wss.on('headers', (headers) => headers.push('X-More: 1')) },
    { handshake: protocols, options: (_, log) => ({ handleProtocols: (offered) => (log([...offered]), 'b') }) },
    { handshake: protocols, options: { handleProtocols: () => false } },
    {
      options: (_, log) => ({ verifyClient: ({ origin, secure }) => (log(origin, secure), false) }),
      handshake: { Origin: 'o' },
    },
    { options: { verifyClient: (_, done) => setImmediate(done, true) } },
    { options: { verifyClient: (_, done) => done(false, 403, 'No', { 'X-Why': 'because' }) } },
    { options: { perMessageDeflate: { serverNoContextTakeover: true, clientMaxWindowBits: 10 } }, handshake: DEFLATE },
    { options: { perMessageDeflate: true }, handshake: { 'Sec-WebSocket-Extensions': 'permessage-deflate; x=1' } },
    { options: { clientTracking: false }, peer: ({ socket, saw }) => (socket.end(), saw('close')) },
  ]) {
    statuses.push(Number((await same(t, scenario, JSON.stringify(scenario))).wire.split(' ')[1]));
  }
  assert.deepEqual(
    statuses,
    [101, 405, 400, 400, 101, 400, 418, 101, 400, 400, 400, 101, 101, 101, 401, 101, 403, 101, 400, 101],
  );
});

test('each of the error codes comes as from ws, with the same close frame', async (t) => {
  const fragments = [frame('a', { fin: false }), frame('b', { opcode: 0, fin: false }), frame('c', { opcode: 0 })];
  const raw = (...bytes) => Buffer.from(bytes);
  for (const [code, frames, options] of [
    ['WS_ERR_EXPECTED_FIN', [frame('', { opcode: 9, fin: false })]],
    ['WS_ERR_EXPECTED_MASK', [frame('a', { mask: false })]],
    ['WS_ERR_INVALID_CLOSE_CODE', [closing(999)]],
    ['WS_ERR_INVALID_CONTROL_PAYLOAD_LENGTH', [frame('x'.repeat(126), { opcode: 9 })]],
    ['WS_ERR_INVALID_OPCODE', [frame('a', { opcode: 3 })]],
    ['WS_ERR_INVALID_UTF8', [frame([0xff])]],
    ['WS_ERR_UNEXPECTED_RSV_1', [frame('a', { rsv1: true })]],
    ['WS_ERR_UNEXPECTED_RSV_2_3', [raw(0xa1, 0x80, 0, 0, 0, 0)]],
    ['WS_ERR_UNSUPPORTED_DATA_PAYLOAD_LENGTH', [raw(0x82, 0xff, 0xff, 0, 0, 0, 0, 0, 0, 0)]],
    ['WS_ERR_UNSUPPORTED_MESSAGE_LENGTH', [frame('123456')], { maxPayload: 5 }],
    ['WS_ERR_TOO_MANY_BUFFERED_PARTS', fragments, { maxFragments: 2 }],
  ]) {
    const { events } = await same(
      t,
      { options, program: echo, peer: sending(frame('first'), ...frames, frame('never')) },
      code,
    );
    assert.match(events.find(([name]) => name === 'error')[2], new RegExp(code));
  }
});

test('what arrives is the same under each option and binaryType', async (t) => {
  const frames = [
    frame('ab', { opcode: 2, fin: false }),
    frame('p', { opcode: 9 }),
    frame('cd', { opcode: 0 }),
    frame('é'),
    frame('q', { opcode: 10 }),
    closing(4000, 'bye'),
  ];
  for (const type of ['nodebuffer', 'arraybuffer', 'fragments', 'blob', 'unknown']) {
    await same(
      t,
      {
        program: (ws, log) => ((ws.binaryType = type), log(ws.binaryType), logEvents(ws, log)),
        peer: sending(...frames),
      },
      type,
    );
  }
  const ticking = (ws, log) => (
    logEvents(ws, log),
    ws.on('message', () => void Promise.resolve().then(() => log('microtask')))
  );
  for (const options of [{}, { autoPong: false }, { allowSynchronousEvents: false }]) {
    await same(
      t,
      { options, program: ticking, peer: ({ socket }) => void socket.write(Buffer.concat(frames)) },
      JSON.stringify(options),
    );
  }
  await same(t, { options: { skipUTF8Validation: true }, peer: sending(frame([0xff])) });
  await same(t, {
    handshake: Buffer.concat([Buffer.from(request()), frame('with the handshake')]),
    program: echo,
    peer: ({ socket, got }) => got(20).then(() => socket.end()),
  });
});

test('send, ping and pong put the same bytes on the wire, call back in the same order, and throw the same', async (t) => {
  const view = new Uint16Array([1, 2, 3, 4]).subarray(1, 3);
  const values = [
    '',
    'é',
    7,
    0,
    undefined,
    Buffer.from('b'),
    view,
    view.buffer,
    new DataView(view.buffer, 2),
    [1, 2],
    'x'.repeat(126),
    'y'.repeat(9000),
    Buffer.alloc(70_000, 1),
    {},
    true,
    new Blob(['blob']),
    'after the blob',
  ];
  for (const perMessageDeflate of [false, { threshold: 100, serverNoContextTakeover: true }, true]) {
    const program = (ws, log) => {
      logEvents(ws, log);
      values.forEach((value, at) => attempt(log, () => ws.send(value, (error) => log('sent', at, error))));
      ws.send('as binary', { binary: true });
      ws.send(Buffer.from('as text'), { binary: false, compress: false });
      ws.send('frag', { fin: false });
      ws.ping('between');
      ws.send('ment');
      for (const value of [undefined, 1, 'x'.repeat(126), Buffer.from('p')])
        for (const method of ['ping', 'pong']) attempt(log, () => ws[method](value));
      for (const args of [
        [999],
        ['1000'],
        [1005],
        [1000, 'x'.repeat(124)],
        [1000, ['list']],
        [3000, Buffer.from('done')],
        [1001],
      ])
        attempt(log, () => ws.close(...args));
      log(ws.readyState);
    };
    const { wire } = await same(t, {
      options: { perMessageDeflate },
      handshake: DEFLATE,
      program,
      peer: ({ socket }) => socket.chunks.find((chunk) => chunk.includes('done')).then(() => socket.write(closing())),
    });
    assert.ok(wire.endsWith('\x88\x06\x0b\xb8done'));
  }
});

test('closing, terminating and pausing go as in ws', async (t) => {
  const waits = () => {};
  for (const [label, program, peer, options] of [
    [
      'messages after close()',
      (ws) => ws.close(),
      ({ socket, got }) => got(2).then(() => socket.write(Buffer.concat([frame('late'), closing(1001)]))),
    ],
    ['a peer that never answers', (ws) => ws.close(1000), waits, { closeTimeout: 20 }],
    [
      'send and terminate',
      (ws, log) => (ws.send('a'), ws.send('b', (error) => log('sent', error)), ws.terminate(), log(ws.readyState)),
      waits,
    ],
    [
      'the socket used directly',
      (ws) => (ws.send('a'), ws._socket.write(Buffer.from([0x81, 1, 98])), ws.send('c'), ws._socket.end()),
      waits,
    ],
    [
      'send after close',
      (ws, log) =>
        ws.on(
          'close',
          () => (ws.send('abc', (error) => log(error)), ws.ping((error) => log(error)), log(ws.bufferedAmount)),
        ),
    ],
    ['bufferedAmount after a small send', (ws, log) => (ws.send('a'), log(ws.bufferedAmount))],
    ['an empty close frame', waits, sending(frame('', { opcode: 8 }))],
    ['a reset', waits, ({ socket }) => socket.resetAndDestroy()],
    [
      'pause',
      (ws, log) => (
        ws.pause(),
        log(ws.isPaused),
        ws.send('go', () => setTimeout(() => (log('resume'), ws.resume()), 30))
      ),
      sending(frame('held'), closing()),
    ],
  ]) {
    await same(t, { options, peer, program: (ws, log) => (logEvents(ws, log), program(ws, log)) }, label);
  }
});

test('the EventTarget side, a subclass and a stream are as in ws', async (t) => {
  const peer = ({ socket }) =>
    void socket.write(Buffer.concat([frame('a'), frame('b', { opcode: 2 }), closing(1000, 'r')]));
  const { events } = await same(t, {
    options: ({ WebSocket }) => ({
      WebSocket: class Mine extends WebSocket {
        emit(...event) {
          return ((this.last = event[0]), super.emit(...event));
        }
      },
    }),
    program(ws, log, _, { WebSocket }) {
      log(ws.constructor.name, ws instanceof WebSocket, ws.url, Object.keys(ws).sort());
      ws.onmessage = ({ type, data, target }) => log(type, data, target === ws, ws.last);
      ws.addEventListener('message', { handleEvent: () => log('once') }, { once: true });
      ws.onclose = ({ code, reason, wasClean }) => log(code, reason, wasClean);
      log(ws.emit('custom'), typeof ws.onmessage);
    },
    peer,
  });
  assert.deepEqual(events.at(-1), [1000, 'r', true]);
  await same(t, {
    program(ws, log, _, { createWebSocketStream }) {
      const stream = createWebSocketStream(ws);
      stream.on('close', () => log('stream closed')).pipe(stream);
    },
    peer: async ({ socket, got }) => (socket.write(frame('piped')), await got(7), socket.write(closing())),
  });
});

test('a backlog shows in bufferedAmount and on the socket, and callbacks wait for the reader', async (t) => {
  await same(t, {
    program(ws, log) {
      let [sent, done] = [0, 0];
      ws.once('message', () => {
        for (; sent < 20_000; sent++) ws.send('x'.repeat(1000), () => done++);
        log('backlog', ws.bufferedAmount > 1e6, ws.bufferedAmount === ws._socket.writableLength, done);
        ws.send('end', () => (log('all', done, ws.bufferedAmount), ws.close()));
      });
    },
    peer: async ({ socket, saw }) => (
      socket.pause().write(frame('go')),
      await saw('backlog'),
      socket.resume(),
      await saw('all'),
      socket.end()
    ),
  });
});

test("the server's own life is as in ws: wrong options, noServer, an outside server, and close", async (t) => {
  async function life({ WebSocketServer }) {
    const events = [];
    const log = (...parts) => void events.push(described(parts));
    for (const options of [undefined, {}, { port: 0, noServer: true }, { server: {}, noServer: true }, { port: -1 }])
      attempt(log, () => new WebSocketServer(options));
    const http = createServer();
    const [alone, mounted] = [
      new WebSocketServer({ noServer: true, ...QUIET }),
      new WebSocketServer({ server: http, path: '/m', ...QUIET }),
    ];
    attempt(log, () => alone.address());
    attempt(log, () => alone.handleUpgrade());
    mounted.on('listening', () => log('listening')).on('close', () => log('mounted closed'));
    const port = await listen(t, http);
    const [first] = await Promise.all([connect(t, `ws://127.0.0.1:${port}/m`), once(mounted, 'connection')]);
    mounted.close((error) => log('called back', error));
    log(mounted.address(), http.listenerCount('upgrade'), mounted.clients.size);
    http.on('upgrade', (...args) => {
      alone.handleUpgrade(...args, (ws) => log('upgraded', alone.clients.has(ws)));
      attempt(log, () => alone.handleUpgrade(...args, () => {}));
    });
    const second = await connect(t, `ws://127.0.0.1:${port}/`);
    first.close();
    await once(mounted, 'close');
    log(await new Promise((resolve) => mounted.close(resolve)));
    alone.close();
    log(await connect(t, `ws://127.0.0.1:${port}/`).catch((error) => error));
    second.close();
    await once(alone, 'close');
    const busy = new WebSocketServer({ port, host: '127.0.0.1', ...QUIET });
    log((await once(busy, 'error'))[0].code);
    await new Promise((resolve) => busy.close(resolve));
    return events;
  }
  assert.deepEqual(await life(ours), await life(plain));
});

test('with random peers and programs, both ends see the same', async (t) => {
  for (let seed = 1; seed <= Number(process.env.WS_SEEDS ?? 100); seed++) {
    const seeded = (state) => (below) => (state = (state * 48271) % 2147483647) % below;
    const random = seeded(seed * 104_729);
    const compressed = random(4) === 0;
    const text = () => 'aé€'[random(3)].repeat([0, 1, 100, 126, 3000][random(5)]);
    const makers = [
      () => frame(text()),
      () => frame(text(), { opcode: 2 }),
      () => Buffer.concat([frame(text(), { fin: false }), frame('', { opcode: 9 }), frame(text(), { opcode: 0 })]),
      () => frame('p', { opcode: 9 + random(2) }),
      () => (random(6) ? frame('x') : frame([0xc3], { opcode: random(12) })),
    ];
    const frames = Array.from({ length: 1 + random(7) }, () => makers[random(5)]());
    if (compressed) frames.push(deflated(text()));
    const bytes = Buffer.concat([...frames, closing(1000 + random(4))]).subarray(
      0,
      random(5) ? undefined : -1 - random(9),
    );
    const program = (ws, log) => {
      const choose = seeded(seed * 7919);
      const replies = [
        (data, binary) => ws.send(data, { binary, compress: false }),
        (data) => ws.send(data, { compress: false }, (error) => log('sent', error)),
        () => ws.send('part', { fin: choose(2) === 0, compress: false }),
        () => ws.send(Buffer.alloc(9000), { compress: false }),
        () => void Promise.resolve().then(() => ws.send('later', { compress: false })),
        () => ws.ping('back', (error) => log('pinged', error)),
        () => log(ws.bufferedAmount),
        () => [() => ws.close(4001, 'enough'), () => ws.terminate()][choose(8)]?.(),
      ];
      logEvents(ws, log);
      ws.on('message', (...message) => replies[choose(replies.length)](...message));
    };
    await same(
      t,
      { options: { perMessageDeflate: compressed }, handshake: DEFLATE, program, peer: sending(bytes) },
      `seed ${seed}`,
    );
  }
});

test('what tools and tests do to a socket has the effect that it has under ws', async (t) => {
  const storage = new AsyncLocalStorage();
  const programs = {
    cork: (ws, log) => (ws._socket.cork(), ws.send('a'), log(ws.bufferedAmount), ws._socket.uncork()),
    'a stub for write': (ws, log) => ((ws._socket.write = (chunk) => log(chunk)), ws.send('a')),
    'a failing _write': (ws) => (
      (ws._socket._write = ws._socket._writev = (...args) => args.at(-1)(new Error('no'))),
      ws.send('a')
    ),
    "each callback's context": (ws, log) => {
      for (const id of 'xy') storage.run(id, () => ws.send(id, () => log(storage.getStore())));
    },
    'a tick after a callback': (ws, log) => (ws.send('a', log), process.nextTick(log, 'tick')),
    "emit's answer": (ws, log) => log(ws.removeAllListeners('ping').once('ping', log).emit('ping', 'a')),
    'a conn of its own': (ws, log) => ((ws.conn = 1), log({ ...ws }.conn)),
  };
  for (const [name, act] of Object.entries(programs)) {
    const program = (ws, log) => (logEvents(ws, log), ws.on('message', () => act(ws, log)));
    await same(t, { program, peer: sending(frame('go')) }, name);
  }
});
