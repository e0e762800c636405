import assert from 'node:assert/strict';
import { once } from 'node:events';
import { linkSync, readdirSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { basename, join } from 'node:path';
import test from 'node:test';
import { encodeClaim, encodeFrame, Kind, MAX_BODY, NO_BODY } from '../../../dist/src/nodes/broker/frames.js';
import { until, upTo } from '../../support/app.js';
import { joinHub, openHub } from '../../support/hub.js';
import { scratch } from '../../support/programs.js';

const UNIX = { skip: process.platform === 'win32' };

test("a publish reaches every subscriber but its sender, and the hub's own reaches all", async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await joinHub(t, hub, 'p'), await joinHub(t, hub, 'p')];
  a.publish('p', Buffer.from('node'));
  await a.flush();
  hub.publish('p', Buffer.from('primary'));
  assert.deepEqual((await b.heard.reach(2)).map(String), ['node', 'primary']);
  assert.deepEqual((await a.heard.reach(1)).map(String), ['primary']);
});

test('data of any size is safe from later traffic, and from a sender that reuses its buffer', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await joinHub(t, hub), await joinHub(t, hub, 'p')];
  const sizes = [0, 1, 5000, 65_527, 65_528, 65_529, 40_000, 300_000, 9];
  const sent = upTo(200).map((n) => Buffer.alloc(sizes[n % sizes.length], `${n}.`));
  for (const [n, data] of sent.entries()) {
    const reused = Buffer.from(data);
    a.publish('p', reused);
    reused.fill(0);
    if (n % 7 === 0) await a.flush();
  }
  assert.deepEqual(await b.heard.reach(sent.length), sent);
});

test('a burst far over the limit reaches a subscriber that keeps up', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await joinHub(t, hub), await joinHub(t, hub, 'p')];
  const data = Buffer.alloc(2 ** 20);
  for (let sent = 1; sent <= 200; sent++) {
    a.publish('p', data);
    if (sent % 64 === 0) await a.flush();
  }
  await Promise.race([b.heard.reach(200), b.lost]);
  assert.deepEqual([b.heard.items.length, hub.warnings.items], [200, []]);
});

test('channels, connections and leases leave nothing behind', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await joinHub(t, hub, 'one', 'two'), await joinHub(t, hub, 'two', 'three')];
  a.publish('unheard', NO_BODY);
  await Promise.all([a.claim('brief', 'a', 20), a.claim('long', 'a', 60_000), a.release('long', 'a')]);
  assert.equal(hub.status().channels, 3);
  for (const channel of ['one', 'two', 'never']) a.unsubscribe(channel);
  b.close();
  await until(() => hub.status().channels + hub.status().leases === 0);
  assert.deepEqual(hub.status(), { connections: 1, channels: 0, leases: 0, waiting: 0 });
});

test("a renewed lease outlasts its first term, and its holder's connection", async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await joinHub(t, hub), await joinHub(t, hub)];
  await Promise.all([a.claim('key', 'a', 10), a.claim('key', 'a', 60_000), a.claim('later', 'a', 30)]);
  a.close();
  await until(() => hub.status().leases === 1 && hub.status().connections === 1);
  assert.deepEqual([await b.claim('key', 'b', 10), await b.claim('key', 'a', 10)], [false, true]);
});

test('questions are answered in order with publishes', async (t) => {
  const answer = (question) => (hub.publish('p', question), Buffer.from(`${question}!`));
  const hub = await openHub(t, { answer });
  const [a, b] = [await joinHub(t, hub), await joinHub(t, hub, 'p')];
  const answers = ['2', '4'].map((text) => (a.publish('p', Buffer.from(`${text - 1}`)), a.ask(Buffer.from(text))));
  assert.deepEqual((await Promise.all(answers)).map(String), ['2!', '4!']);
  assert.deepEqual((await b.heard.reach(4)).map(String), ['1', '2', '3', '4']);
});

test('a question that cannot be answered rejects, and the connection goes on', async (t) => {
  const answer = (question) => (question.length ? assert.fail(`no ${question}`) : Buffer.alloc(MAX_BODY + 1));
  const [a, b] = [await joinHub(t, await openHub(t, { answer })), await joinHub(t, await openHub(t))];
  await assert.rejects(a.ask(Buffer.from('such key')), { message: 'no such key' });
  await assert.rejects(a.ask(NO_BODY), /over the limit/);
  await assert.rejects(a.ask(Buffer.alloc(MAX_BODY + 1)), { code: 'MESSAGE_TOO_BIG' });
  await assert.rejects(b.ask(NO_BODY), /answers no questions/);
  await Promise.all([a.flush(), b.flush()]);
});

test('requests reject once the hub has gone', async (t) => {
  const hub = await openHub(t);
  const a = await joinHub(t, hub);
  const pending = a.flush();
  hub.close();
  await assert.rejects(pending);
  await assert.rejects(a.claim('key', 'a', 10), await a.lost);
});

test('garbage ends only the connection that sent it', async (t) => {
  const hub = await openHub(t);
  const [a, b] = [await joinHub(t, hub), await joinHub(t, hub, 'p')];
  const garbage = [
    Buffer.from('GET / HTTP/1.1\r\n\r\n'),
    Buffer.alloc(100),
    encodeFrame(Kind.reply, '', NO_BODY),
    encodeFrame(Kind.claim, 'key', Buffer.alloc(3)),
    encodeFrame(Kind.claim, 'key', encodeClaim('a', NaN)),
  ];
  for (const bytes of garbage) {
    const socket = connect(hub.path).resume();
    socket.write(Buffer.concat([bytes, encodeFrame(Kind.publish, 'p', Buffer.from('after garbage'))]));
    await once(socket, 'close');
  }
  a.publish('p', Buffer.from('fine'));
  assert.equal(`${await b.heard.next()}`, 'fine');
  assert.equal(hub.warnings.items.filter((detail) => /garbage/.test(detail)).length, garbage.length);
});

test('a node gives up a hub that sends garbage', UNIX, async (t) => {
  const path = join(scratch(t), 'garbage');
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .resume()
      .end('not a frame at all'),
  );
  await once(server.listen(path), 'listening');
  t.after(() => server.close());
  await assert.rejects(joinHub(t, { path }), /not a frame/);
});

test("a hub removes its socket as it closes, and dead hubs' sockets as it opens", UNIX, async (t) => {
  const folder = scratch(t);
  const [live, dead] = [await openHub(t, { folder }), await openHub(t, { folder })];
  // A second link outlasts the close, as the socket of a killed process does.
  for (const name of ['0123456789ab.hub', 'app.sock']) linkSync(dead.path, join(folder, name));
  writeFileSync(join(folder, 'ba9876543210.hub'), 'not a socket');
  dead.close();
  const fresh = await openHub(t, { folder });
  const kept = ['app.sock', 'ba9876543210.hub', basename(live.path)];
  assert.deepEqual(readdirSync(folder).sort(), [...kept, basename(fresh.path)].sort());
  fresh.close();
  assert.deepEqual(readdirSync(folder).sort(), kept.sort());
  await joinHub(t, live);
  assert.deepEqual(live.warnings.items, []);
});

test('a folder too deep for a socket is named, with the remedy', UNIX, async (t) => {
  await assert.rejects(openHub(t, { folder: join(scratch(t), 'x'.repeat(100)) }), /too long .* SOCKVISOR_DIR/);
});
