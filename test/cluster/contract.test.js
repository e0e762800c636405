// What any adapter must do.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import test from 'node:test';
import { embedded } from '../../dist/src/nodes/broker/embedded.js';
import { gate, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { openHub } from '../support/hub.js';
import { listen } from '../support/peers.js';
import { certificate, scratch } from '../support/programs.js';

async function connected(t, broker) {
  const [heard, lost, controller] = [recorder(), gate(), new AbortController()];
  const message = (channel, data) => heard.push([channel, Buffer.from(data).toString('latin1')]);
  t.after(() => controller.abort());
  const connection = await broker.connect({ message, lost: lost.open, signal: controller.signal });
  t.after(() => connection.close());
  return Object.assign(connection, { heard, lost });
}

/** Its address is a socket's path, so it has no URL to check, no credentials and no TLS. */
const EMBEDDED = {
  name: 'embedded',
  adapter: ({ url }) => embedded(url),
  async server(t) {
    const hub = await openHub(t);
    return { url: hub.path, stop: () => hub.close() };
  },
  needed: {},
};

/** Has a plain server listen where that kind of broker would, and resolves with the address. */
async function standIn(t, name, server) {
  if (name !== EMBEDDED.name) return `${name}://127.0.0.1:${await listen(t, server)}`;
  await once(server.listen(join(scratch(t), 'silent')), 'listening');
  t.after(() => server.close());
  return server.address();
}

for (const { name, adapter, server, needed } of [...BROKERS, EMBEDDED]) {
  const pair = async (t) => {
    const running = await server(t);
    return [
      await connected(t, adapter({ url: running.url })),
      await connected(t, adapter({ url: running.url })),
      running,
    ];
  };

  test(`${name}: bytes arrive whole and in order, on subscribed channels alone`, needed, async (t) => {
    const [a, b] = await pair(t);
    for (const channel of ['p.one', 'p.two', 'p.left']) b.subscribe(channel);
    b.unsubscribe('p.left');
    await b.flush();
    const sent = Array.from({ length: 256 }, (_, n) => [n % 2 ? 'p.one' : 'p.two', `\r\n${String.fromCharCode(n)}`]);
    sent.push(['p.one', ''], ['p.one', 'x'.repeat(a.maxMessageSize)]);
    for (const [channel, text] of [['p.left', 'no'], ['p.one.more', 'no'], ...sent])
      a.publish(channel, Buffer.from(text, 'latin1'));
    assert.deepEqual(await b.heard.reach(sent.length), sent);
  });

  test(`${name}: a lease has one holder, until it is released or runs out`, needed, async (t) => {
    const [a, b] = await pair(t);
    const raced = await Promise.all([a.claim('p.race', 'a', 60_000), b.claim('p.race', 'b', 60_000)]);
    assert.deepEqual(raced.sort(), [false, true]);
    assert.deepEqual([await a.claim('p.key', 'a', 60_000), await a.claim('p.key', 'a', 60_000)], [true, true]);
    await b.release('p.key', 'b');
    assert.equal(await b.claim('p.key', 'b', 1), false);
    await a.release('p.key', 'a');
    const began = performance.now();
    assert.equal(await b.claim('p.key', 'b', 200), true);
    await until(() => a.claim('p.key', 'a', 60_000));
    assert.ok(performance.now() - began >= 199);
    assert.equal(await b.claim('p.key', 'b', 200), false);
  });

  test(`${name}: a lost connection is reported, and a failed one rejects`, needed, async (t) => {
    const [a, , running] = await pair(t);
    await running.stop();
    assert.ok((await a.lost) instanceof Error);
    await assert.rejects(connected(t, adapter({ url: running.url })));
  });

  test(`${name}: an abort ends an attempt that the broker never answers`, async (t) => {
    const [sockets, controller] = [recorder(), new AbortController()];
    const url = await standIn(t, name, createServer(sockets.push));
    const attempt = adapter({ url }).connect({ message() {}, lost() {}, signal: controller.signal });
    const socket = await sockets.next();
    controller.abort();
    await Promise.all([assert.rejects(attempt), new Promise((resolve) => socket.resume().on('close', resolve))]);
  });
}

for (const { name, adapter, server, needed } of BROKERS) {
  test(`${name}: a URL of another scheme is refused`, () => {
    assert.throws(() => adapter({ url: 'http://x' }), /url must be a URL that starts with/);
  });

  test(`${name}: credentials and TLS options pass through`, needed, async (t) => {
    const tls = certificate(t);
    const { url } = await server(t, { password: 'p@ss', tls });
    const trust = name === 'redis' ? { socket: { ca: tls.cert } } : { tls: { ca: `${tls.cert}` } };
    const credentials = name === 'redis' ? { password: 'p@ss' } : { user: 'default', pass: 'p@ss' };
    const tried = async (options) => (await connected(t, adapter({ url, ...options }))).flush();
    await tried({ ...trust, ...credentials });
    await tried({ ...trust, url: url.replace('//', '//default:p%40ss@') });
    await assert.rejects(tried(trust));
    await assert.rejects(tried(credentials));
  });
}
