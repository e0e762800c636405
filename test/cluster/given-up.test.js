// What becomes of the bytes that are still on their way when a node's connection to its broker ends.
import assert from 'node:assert/strict';
import { connect, createServer } from 'node:net';
import test from 'node:test';
import { journal, worker } from 'sockvisor';
import { nats } from 'sockvisor/nats';
import { redis } from 'sockvisor/redis';
import { boot, gate, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { natsServer, needsNats } from '../support/nats.js';
import { listen, tcp } from '../support/peers.js';
import { certificate, serverIsBefore } from '../support/programs.js';
import { redisServer } from '../support/redis.js';

/** A proxy. `hold()` gives its paths so far, which keep what the node sends until `deliver()`, however they have ended. */
async function proxyTo(t, url) {
  const paths = [];
  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect(new URL(url).port, '127.0.0.1').on('error', () => {});
    const closed = new Promise((resolve) => far.on('close', resolve));
    const path = { ended: gate(), deliver: () => (far.end(Buffer.concat(path.held)), closed) };
    far.setNoDelay().on('data', (bytes) => path.held || near.write(bytes));
    near.setNoDelay().on('data', (bytes) => (path.held ? path.held.push(bytes) : far.write(bytes)));
    // libuv gives a reset that comes together with data as an ordinary end. Only then does the next write fail.
    near.on('end', () => near.write('\n', (error) => path.ended.open(error ? 'reset' : 'closed')));
    near.on('error', () => path.ended.open('reset'));
    t.after(() => far.destroy());
    paths.push(path);
  });
  return {
    url: url.replace(/\d+$/, await listen(t, server)),
    hold: () => paths.splice(0).map((path) => Object.assign(path, { held: [] })),
  };
}

/** A node whose `giveUp()` does at once what six seconds of the broker's silence would, and waits for the next connection. */
async function nodeOn(t, broker, children = []) {
  const listeners = [];
  const connect = (listener) => (listeners.push(listener), broker.connect(listener));
  const { app } = await boot(t, children, { broker: { ...broker, connect } });
  const linked = () => until(() => app.tree().children.at(-1).phase === 'open');
  await linked();
  return { app, linked, giveUp: () => (listeners.at(-1).lost(new Error('silence')), linked()) };
}

async function earOn(t, broker, children = []) {
  const heard = recorder();
  const handler = { init: (self) => self.join('r'), info: (_, data) => heard.push(data) };
  const { app } = await nodeOn(t, broker, [...children, worker({ id: 'ear', handler })]);
  await until(async () => (await app.ref('$broker').status()).state.health === 'ok');
  return heard;
}

/** The path that carries publishes, once one is held in it. */
const carrying = (paths, size) => until(() => paths.find(({ held }) => Buffer.concat(held).length > size));

const WAYS = [
  ...BROKERS.flatMap(({ name, adapter, server, needed }) =>
    [false, true].map((secure) => ({
      name: `${name}${secure ? ' under TLS' : ''}`,
      secure,
      needed,
      async start(t) {
        const tls = secure ? certificate(t) : undefined;
        const trust = tls && (name === 'redis' ? { socket: { ca: tls.cert } } : { tls: { ca: `${tls.cert}` } });
        return { url: (await server(t, { tls })).url, at: (url) => adapter({ url, ...trust }) };
      },
    })),
  ),
  {
    name: 'nats with the TLS handshake first',
    secure: true,
    needed: { ...needsNats, ...(serverIsBefore('nats-server', '2.10.4') && { skip: 'needs nats-server 2.10.4' }) },
    async start(t) {
      const { cert, certFile, keyFile } = certificate(t);
      const { url } = await natsServer(
        t,
        `tls { cert_file: "${certFile}", key_file: "${keyFile}", handshake_first: true }`,
      );
      const tls = { ca: `${cert}`, handshakeFirst: true };
      return { url: url.replace('127.0.0.1', 'localhost'), at: (url) => nats({ url, tls }) };
    },
  },
];

for (const { name, secure, needed, start } of WAYS) {
  // The kernel makes a reset of any close that leaves bytes unread.
  const ending = secure ? /closed|reset/ : /reset/;
  test(
    `${name}: a connection that is given up is ${secure ? 'ended' : 'reset'}, and one that stops is still delivered`,
    needed,
    async (t) => {
      const { url, at } = await start(t);
      const [proxy, heard] = [await proxyTo(t, url), await earOn(t, at(url))];
      const { app, linked, giveUp } = await nodeOn(t, at(proxy.url));
      const given = proxy.hold();
      await giveUp();
      for (const { ended } of given) assert.match(await ended, ending);

      const killed = proxy.hold();
      await app.ref('$broker').kill();
      for (const { ended } of killed) assert.match(await ended, ending);
      await linked();

      const last = proxy.hold();
      app.publish('r', 'last'.repeat(1000));
      const path = await carrying(last, 4000);
      await app.stop();
      assert.equal(await path.ended, 'closed');
      path.deliver();
      assert.equal(await heard.next(), 'last'.repeat(1000));
    },
  );
}

for (const { name, adapter, server, needed } of BROKERS) {
  test(`${name}: an append that a proxy delivers late is not stored after a later one`, needed, async (t) => {
    const { url } = await server(t);
    const proxy = await proxyTo(t, url);
    const { app, giveUp } = await nodeOn(t, adapter({ url: proxy.url }), [journal({ id: 'j', rooms: ['kept'] })]);
    await app.append('kept', 'first');
    const paths = proxy.hold();
    const late = assert.rejects(app.append('kept', 'late'.repeat(1000)), { code: 'BROKER_UNAVAILABLE' });
    const path = await carrying(paths, 4000);
    await Promise.all([giveUp(), late]);
    assert.match(await app.append('kept', 'second'), /^2-/);
    await path.deliver();
    assert.match(await app.append('kept', 'third'), /^3-/);
  });
}

test('redis: nor is a publish, and no other client is closed', BROKERS[0].needed, async (t) => {
  const { url, cli } = await redisServer(t);
  const [proxy, heard] = [await proxyTo(t, url), await earOn(t, redis({ url }))];
  const broker = redis({ url: proxy.url });
  const { app, giveUp } = await nodeOn(t, broker);
  const paths = proxy.hold();
  const sharer = await nodeOn(t, broker);
  app.publish('r', 'late'.repeat(1000));
  const path = await carrying(paths, 4000);
  await giveUp();
  app.publish('r', 'second');
  await heard.next();
  await path.deliver();
  sharer.app.publish('r', 'third');
  assert.deepEqual(await heard.reach(2), ['second', 'third']);
  assert.equal((await sharer.app.ref('$broker').status()).lastFailure, null);
  assert.equal(await cli('acl', 'log'), '');
});

test('redis: a user that may not use CLIENT connects again all the same', BROKERS[0].needed, async (t) => {
  const { url, cli } = await redisServer(t, ['user app on >p ~* &* +@all']);
  const heard = await earOn(t, redis({ url }));
  const { app, giveUp } = await nodeOn(t, redis({ url, username: 'app', password: 'p' }));
  await cli('acl', 'setuser', 'app', '-client');
  await giveUp();
  app.publish('r', 'through');
  assert.equal(await heard.next(), 'through');
});

test("a socket that the program opens for Redis's credentials outlasts the link", BROKERS[0].needed, async (t) => {
  const [{ server, adapter }] = BROKERS;
  const { url } = await server(t, { password: 'sesame' });
  const port = await listen(t, createServer());
  const own = [];
  const credentials = async () => (own.push(await tcp(t, port)), { password: 'sesame' });
  const controller = new AbortController();
  const broker = adapter({ url, credentialsProvider: { type: 'async-credentials-provider', credentials } });
  await broker.connect({ signal: controller.signal, lost() {}, message() {} });
  controller.abort();
  assert.deepEqual(new Set(own.map(({ destroyed }) => destroyed)), new Set([false]));
});

test(
  'redis under TLS: a publish that a proxy delivers late does not come after a later one',
  WAYS[1].needed,
  async (t) => {
    const { url, at } = await WAYS[1].start(t);
    const [proxy, heard] = [await proxyTo(t, url), await earOn(t, at(url))];
    const { app, giveUp } = await nodeOn(t, at(proxy.url));
    const paths = proxy.hold();
    app.publish('r', 'late'.repeat(1000));
    const path = await carrying(paths, 4000);
    await giveUp();
    app.publish('r', 'second');
    await heard.next();
    await path.deliver();
    app.publish('r', 'third');
    assert.deepEqual(await heard.reach(2), ['second', 'third']);
  },
);
