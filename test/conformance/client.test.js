import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import test from 'node:test';
import { client, dynamicSupervisor } from 'sockvisor';
import { boot, exitOf, recorder } from '../support/app.js';
import { listen } from '../support/peers.js';
import { CASES, limitsOn, SUBJECT } from './suite.js';
import { acceptOf, readHead, Tester } from './tester.js';

/** Returns the function that has a new client dial, and answers it with a correct response that `edit` may spoil. */
async function bench(t) {
  const sockets = recorder();
  const url = `ws://127.0.0.1:${await listen(t, createServer(sockets.push))}`;
  const { app } = await boot(t, dynamicSupervisor({ id: 'clients' }));
  return async (edit, options) => {
    const id = `c${sockets.items.length}`;
    const ref = await app.ref('/clients').startChild(client({ id, url, reconnect: false, ...SUBJECT, ...options }));
    const exit = exitOf(ref);
    const socket = await sockets.next();
    const key = /sec-websocket-key: (.*)/i.exec(await readHead(socket))[1];
    const head = `HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${acceptOf(key)}`;
    socket.write(`${edit(head)}\r\n\r\n`);
    return { socket, exit };
  };
}

const adding = (line) => (head) => `${head}\r\n${line}`;
const agreeing = (extensions) => adding(`Sec-WebSocket-Extensions: ${extensions}`);

test('the client conforms', async (t) => {
  const dial = await bench(t);
  for (const { id, run, deflate } of CASES) {
    await t.test(id, async () => {
      const agreed = deflate && limitsOn('client', deflate[0]);
      const { socket, exit } = await dial(agreed ? agreeing(agreed) : String);
      await run(new Tester(socket, false, agreed));
      assert.notEqual((await exit).type, 'crash');
    });
  }
});

test('the client refuses a bad response', async (t) => {
  const dial = await bench(t);
  const cases = [
    [(head) => head.replace('101', '200')],
    [(head) => head.replace('websocket', 'h2c')],
    [(head) => head.replace('Connection: Upgrade', 'Connection: close')],
    [(head) => head.replace('Accept: ', 'Accept: x')],
    [(head) => head.replace('Accept', 'Other')],
    [adding('Sec-WebSocket-Protocol: unasked')],
    [agreeing('x-unasked')],
    [agreeing('permessage-deflate'), { compression: false }],
    [agreeing('permessage-deflate; unknown')],
    [agreeing('permessage-deflate; server_max_window_bits=16')],
    [agreeing('permessage-deflate; client_max_window_bits')],
    [agreeing('permessage-deflate, permessage-deflate')],
  ];
  for (const [edit, options] of cases) {
    const { socket, exit } = await dial(edit, options);
    socket.end();
    assert.equal((await exit).error.code, 'DIAL_FAILED', edit('…'));
  }
});
