import assert from 'node:assert/strict';
import test from 'node:test';
import { decode, encode } from '@msgpack/msgpack';
import { binary, client, journal, start, supervisor, text, worker } from 'sockvisor';
import { drive } from 'sockvisor/testing';
import { decodeEntry, encodeEntry } from '../../dist/src/rooms/journal/entry.js';
import { bodyOf, Item } from '../../dist/src/rooms/journal/item.js';
import { MemoryJournal } from '../../dist/src/rooms/journal/memory-store.js';
import { matcherOf } from '../../dist/src/rooms/journal/pattern.js';
import { assertHas, boot, gate, recorder, until } from '../support/app.js';
import { follower, journalled, range } from '../support/journal.js';
import { connect, upstream } from '../support/peers.js';

test('a follower gets each message with its cursor, and a member by join gets plain data', async (t) => {
  const { app, follow, url } = await journalled(t, {
    handler: { message: (conn) => conn.publish('r', 'own', { exceptSelf: true }) },
  });
  const plain = recorder();
  await app
    .ref('/app')
    .startChild(
      worker({ id: 'w', handler: { init: (self) => void self.join('r'), info: (_, data) => plain.push(data) } }),
    );
  const peer = await follow();
  assertHas(peer.result, { complete: true, cursor: /^[\w-]+$/ });
  const data = { n: 1 };
  const cursor = await app.append('r', data);
  data.n = 'changed afterwards';
  assert.equal(app.publish('r', 'two'), 2);
  peer.send('0');
  assert.deepEqual(await peer.upTo('own'), [{ n: 1 }, 'two', 'own']);
  assert.deepEqual(peer.entries.items[0], { room: 'r', cursor, data: { n: 1 } });
  assert.deepEqual((await plain.reach(3)).slice(1), ['two', 'own']);
  assert.deepEqual([app.rooms().get('r'), app.members('r').length], [2, 2]);

  assert.deepEqual(await (await follower(t, url, { last: 2 })).upTo('own'), ['two', 'own']);
  assert.deepEqual(await (await follow({ last: 99 })).upTo('own'), [{ n: 1 }, 'two', 'own']);
  assert.deepEqual(await (await follow({ since: cursor, last: 1 })).upTo('own'), ['two', 'own']);
  assert.deepEqual((await follow({ room: 'other' })).result, { failed: 'NOT_FOUND' });
  await assert.rejects(app.append('other', 1), { code: 'NOT_FOUND' });
});

test('no cursor throws or reads what it should not: trimmed, altered, of another room, or not a cursor at all', async (t) => {
  const { app, follow } = await journalled(t, { limits: { keep: 3 } });
  const trimmed = await app.append('r', 0);
  const cursors = await Promise.all(range(1, 4).map((n) => app.append('r', n)));
  const [foreign] = await Promise.all(
    range(1, 5)
      .map((n) => app.append('r2', n))
      .slice(2),
  );
  const good = cursors[1];
  const altered = [...good].map(
    (character, at) => good.slice(0, at) + (character === '2' ? '4' : '2') + good.slice(at + 1),
  );
  const results = recorder();
  const heard = [];
  const odd = [0, NaN, {}, [good], Symbol('s'), () => {}, 10n, Object.create(null), true];
  const bad = [
    trimmed,
    foreign,
    ...altered,
    '',
    `${good}\n`,
    ` ${good}`,
    `0${good}`,
    '9'.repeat(1e5),
    '\ud800',
    '__proto__',
    ...odd,
  ];
  const handler = {
    async init(self) {
      for (const since of bad) {
        results.push(await self.follow('r', { since }));
        await new Promise(setImmediate);
      }
    },
    info: (_, entry) => heard.push(entry),
  };
  await app.ref('/app').startChild(worker({ id: 'w', handler }));
  assert.deepEqual(
    results.items,
    bad.map(() => ({ complete: false, cursor: cursors[3] })),
  );
  assert.deepEqual(await (await follow({ since: cursors[0] })).upTo(4), [2, 3, 4]);
  assert.deepEqual(heard, []);
});

test('a long replay keeps to the pace of its reader, and what is published meanwhile follows it in order', async (t) => {
  const { app, follow } = await journalled(t, { limits: { keep: 5000 }, serverOptions: { maxBuffered: 64 * 1024 } });
  const { cursor: since } = await follow({ room: 'r' }).then((peer) => (peer.terminate(), peer));
  const padded = (n) => `${n}`.padEnd(10_000);
  for (const n of range(1, 3000)) app.publish('r', padded(n));
  const peer = await follow({ since });
  peer.pause();
  const ref = app.ref(app.members('r').at(-1).path);
  await until(async () => (await ref.status()).buffered > 0);
  for (const n of range(3001, 3200)) app.publish('r', padded(n));
  assert.ok((await ref.status()).buffered < 64 * 1024);
  peer.resume();
  assert.deepEqual((await peer.upTo(padded(3200))).map(Number), range(1, 3200));
});

test("under onOverflow 'drop' a follower drops nothing, and one that the journal outruns is told", async (t) => {
  const { app, follow } = await journalled(t, {
    limits: { keep: 100 },
    serverOptions: { maxBuffered: 20_000, onOverflow: 'drop' },
  });
  const peer = await follow();
  const padded = (n) => `${n}`.padEnd(200_000);
  await app.append('r', 'live');
  await peer.upTo('live');
  for (const n of range(1, 100)) app.publish('r', padded(n));
  assert.deepEqual((await peer.upTo(padded(100))).slice(1).map(Number), range(1, 100));
  for (const n of range(101, 400)) app.publish('r', padded(n));
  const [before, after] = (await peer.upTo(padded(400)))
    .slice(101)
    .map((each) => each.trim())
    .join()
    .split(',GAP,')
    .map((part) => part.split(',').map(Number));
  assert.deepEqual([before, after], [range(101, 100 + before.length), range(301, 400)]);
});

test('followers that resume together share the reads and the encoding', async (t) => {
  let encoded = 0;
  const codec = { decode: JSON.parse, encode: (value) => (value.data && encoded++, JSON.stringify(value)) };
  const { app, follow, state } = await journalled(t, { handler: { codec } });
  const cursors = await Promise.all(range(1, 200).map((n) => app.append('r', n)));
  const peers = await Promise.all(range(0, 29).map(() => follow({ since: cursors[0] })));
  for (const peer of peers) assert.deepEqual(await peer.upTo(200), range(2, 200));
  await app.append('r', 'live');
  for (const peer of peers) await peer.upTo('live');
  assertHas({ encoded, ...(await state()) }, { encoded: 200, reads: 1, complete: 30, followers: 30 });
});

test('bytes and every codec work for followers', async (t) => {
  const bytes = Buffer.from([0, 255, 1]);
  const asBase64 = { data: 'AP8B', encoding: 'base64' };
  for (const [codec, read, expected] of [
    [undefined, JSON.parse, asBase64],
    [text(), JSON.parse, asBase64],
    [binary(), (message) => Buffer.isBuffer(message) && JSON.parse(message), asBase64],
    [{ encode, decode }, decode, { data: bytes }],
  ]) {
    const { app, url } = await journalled(t, { handler: { codec, open: (conn) => conn.follow('r', { last: 1 }) } });
    const cursor = await app.append('r', bytes);
    const peer = await connect(t, url);
    assert.deepEqual(read(await peer.messages.next()), { room: 'r', cursor, ...expected });
    app.publish('r', 'text');
    assert.equal(read(await peer.messages.next()).data, 'text');
  }
});

test('what cannot be kept, or encoded, is a gap, and a codec that cannot say so crashes its connection', async (t) => {
  const { app, follow, state } = await journalled(t, { limits: { maxBytes: 2000 } });
  const peer = await follow();
  app.publish('r', 1n);
  assert.throws(() => app.publish('r', 'x'.repeat(3000)), { code: 'MESSAGE_TOO_BIG' });
  app.publish('r', 'next');
  await assert.rejects(app.append('r', 'x'.repeat(3000)), { code: 'MESSAGE_TOO_BIG' });
  app.publish('r', 'last');
  assert.deepEqual(await peer.upTo('last'), ['GAP', 'GAP', 'next', 'last']);
  assertHas(await state(), { entries: 3, lost: 1, gaps: 2 });
  assert.match(
    await app.metrics(),
    /^sockvisor_journal_lost_total\{journal="journal"\} 1$[^]*^sockvisor_journal_gaps_total\{journal="journal"\} 2$/m,
  );

  const codec = { decode: String, encode: (value) => value.toUpperCase() };
  const strict = await journalled(t, { handler: { codec, open: (conn) => conn.follow('r', { last: 1 }) } });
  await strict.app.append('r', 'x');
  assert.equal((await (await connect(t, strict.url)).closed).code, 1011);
  assert.match(strict.errors()[0].msg, /its codec must encode \{ room, cursor, data \}/);
});

test("a restart of the journal's process loses nothing, and a stop shows as a gap", async (t) => {
  const { app, follow } = await journalled(t);
  const peer = await follow();
  const killing = app.ref('journal').kill();
  app.publish('r', 'during the restart');
  await killing;
  await app.ref('/app').terminateChild('journal');
  app.publish('r', 'while stopped');
  await assert.rejects(app.append('r', 'x'), { code: 'EXITED' });
  await app.ref('/app').restartChild('journal');
  await peer.entries.reach(2);
  app.publish('r', 'after');
  assert.deepEqual(await peer.upTo('after'), ['during the restart', 'GAP', 'after']);
  assert.deepEqual(await (await follow({ since: peer.result.cursor })).upTo('after'), peer.list());
});

test('a worker follows in info, at the pace of a small mailbox, also what was published before the journal had started', async (t) => {
  const heard = recorder();
  const early = worker({
    id: 'early',
    handler: { init: (self) => range(1, 500).forEach((n) => self.publish('r', n)) },
  });
  const reader = worker({
    id: 'reader',
    maxMailbox: 4,
    handler: {
      init: (self) => self.follow('r', { last: Infinity }),
      info: (_, { data }, room) => heard.push(room === 'r' && data),
    },
  });
  const { app } = await boot(t, [early, journal({ id: 'journal', rooms: ['r'] }), reader]);
  await heard.reach(500);
  for (const n of range(501, 900)) app.publish('r', n);
  assert.deepEqual(await heard.reach(900), range(1, 900));
});

test('leave, join and a second follow each end the first, and a swap does not', async (t) => {
  const { app, follow, state } = await journalled(t, { handler: { call: (conn, work) => work(conn) } });
  const peer = await follow();
  const ref = app.ref(app.members('r')[0].path);
  const cursor = await app.append('r', 1);
  await peer.upTo(1);
  await ref.call((conn) => conn.follow('r', { since: cursor }));
  await app.ref('ws').swap({ call: (conn, work) => work(conn) });
  await app.append('r', 2);
  assert.deepEqual(await peer.upTo(2), [1, 2]);
  await ref.call((conn) => conn.join('r'));
  app.publish('r', { data: 'plain' });
  await ref.call(async (conn) => (await conn.follow('r'), conn.leave('r')));
  app.publish('r', 'unheard');
  ref.send({ data: 'end' });
  assert.deepEqual(await peer.upTo('end'), [1, 2, 'plain', 'end']);
  assertHas(await state(), { followedRooms: 0, followers: 0 });
  assert.equal(app.rooms().size, 0);
});

test('a client follows to its socket for one link, and a sockvisor client resumes as the manual says', async (t) => {
  const { url, peers } = await upstream(t);
  const opened = recorder();
  const handler = { open: async (conn) => opened.push(opened.items.length === 0 && (await conn.follow('r'))) };
  const { app } = await boot(t, [
    journal({ id: 'j', rooms: ['r'] }),
    client({ id: 'c', url, handler, reconnect: { minDelay: 1 } }),
  ]);
  await opened.next();
  (await peers.next()).terminate();
  await opened.next();
  assert.deepEqual(app.members('r'), []);

  const source = await journalled(t);
  const [got, place, first] = [recorder(), { cursor: undefined }, gate()];
  await boot(t, [
    client({
      id: 'feed',
      url: () => `${source.url}?room=r${place.cursor ? `&since=${place.cursor}` : ''}`,
      reconnect: { minDelay: 20 },
      handler: {
        message(_, message) {
          const { cursor, data } = JSON.parse(message);
          place.cursor = cursor;
          if (data) got.push(data);
          else first.open();
        },
      },
    }),
  ]);
  await first;
  await source.app.ref(source.app.members('r')[0].path).kill();
  for (const n of range(1, 3)) source.app.publish('r', n);
  assert.deepEqual(await got.reach(3), [1, 2, 3]);
});

test('a follower keeps its room alive past keepFor, and an idle room leaves nothing', async (t) => {
  const { app, follow } = await journalled(t, { limits: { keepFor: 3000 } });
  const peer = await follow();
  const memory = new MemoryJournal({ keep: 5, keepFor: 3100, maxBytes: 1e4, maxRooms: 2 }, () => {});
  for (const key of ['a', 'b', 'c']) memory.append(key, 'a'.repeat(16), Buffer.from('x'));
  assert.deepEqual(memory.count(['a', 'b', 'c']), [0, 1, 1]);
  await until(() => memory.size.rooms === 0);
  assert.equal(memory.size.bytes, 0);
  assert.equal((await follow({ since: peer.cursor })).result.complete, true);
  app.publish('r', 'late');
  assert.deepEqual(await peer.upTo('late'), ['late']);
});

test('a pattern matches as a glob does', () => {
  for (const [pattern, yes, no] of [
    ['chat:*', ['chat:', 'chat:a/b\n'], ['chat', 'xchat:a']],
    ['a.b', ['a.b'], ['axb', 'a.bc']],
    ['a*b*a', ['aba', 'abbba'], ['ab', 'aa']],
    ['ab*ba', ['abba'], ['aba']],
  ]) {
    assert.deepEqual([...yes, ...no].filter(matcherOf(pattern)), yes);
  }
});

test('a bad journal is refused with the cause', async () => {
  const tree = (...children) => start(supervisor({ id: 'app', children }), { logger: false });
  for (const [options, message] of [
    [{}, /rooms/],
    [{ rooms: 'chat:*' }, /rooms must be a list/],
    [{ rooms: ['r'], keep: 0 }, /keep must/],
    [{ rooms: ['r'], keepFor: Infinity }, /keepFor must/],
    [{ rooms: ['r'], global: true }, /global/],
  ]) {
    await assert.rejects(tree(journal({ id: 'j', ...options })), { code: 'INVALID_SPEC', message });
  }
  const twin = journal({ id: 'j', rooms: ['r'] });
  await assert.rejects(tree(twin, supervisor({ id: 's', children: [twin] })), {
    code: 'START_FAILED',
    message: /has the same id/,
  });
});

test('entries in the stored format of the first release are read, and written the same', () => {
  const [origin, tag] = ['o'.repeat(16), 't'.repeat(16)];
  const line = Buffer.from(`sj1 1 ${tag} ${origin} ${origin}\n`);
  const read = (hex) => Item.of('r', decodeEntry(Buffer.concat([line, Buffer.from(hex, 'hex')])), 'lasting').data;
  const cursor = `1-${tag}`;
  for (const [hex, data] of [
    ['00c3a9', 'é'],
    ['0100ff', Buffer.of(0, 255)],
    ['02ff0f6f22016e49027b01', { n: 1 }],
  ]) {
    assert.deepEqual(read(hex), { room: 'r', cursor, data });
    assert.equal(
      encodeEntry({ offset: 0, tag: origin, origin }, tag, bodyOf(data)).toString('hex'),
      line.toString('hex') + hex,
    );
  }
  for (const hex of ['ff', '7f00']) assert.deepEqual(read(hex), { room: 'r', cursor, gap: true });
});

test("under onCrash 'restart' a socket goes on from where it was, with or without a cursor in its URL", async (t) => {
  const { app, follow } = await journalled(t, {
    serverOptions: { onCrash: 'restart' },
    handler: { message: () => assert.fail('crash') },
  });
  const peers = [await follow(), await follow({ since: await app.append('r', 0) })];
  await app.append('r', 1);
  for (const peer of peers) await peer.upTo(1).then(() => peer.send('0'));
  let last = 1;
  await until(
    () => (app.publish('r', ++last), peers.every(({ entries }) => entries.items.some(({ complete }) => complete))),
  );
  await app.append('r', 'end');
  for (const peer of peers) assert.deepEqual((await peer.upTo('end')).filter(Boolean), [...range(1, last), 'end']);
});

test('a stopped journal keeps its rooms from a later one, and what a handler does to its message changes no replay', async (t) => {
  const { app, follow } = await journalled(t);
  const root = app.ref('/app');
  await root.startChild(journal({ id: 'all', rooms: ['*'] }));
  const since = await app.append('r', 0);
  await app.append('r', { items: [1, 2] });
  const changed = gate();
  const handler = {
    init: (self) => self.follow('r', { since }),
    info: (_, { data }) => changed.open(data?.items?.shift()),
  };
  await root.startChild(worker({ id: 'w', handler }));
  await changed;
  await root.terminateChild('journal');
  app.publish('r', 'while stopped');
  await root.restartChild('journal');
  app.publish('r', 'end');
  assert.deepEqual(await (await follow({ since })).upTo('end'), [{ items: [1, 2] }, 'GAP', 'end']);
});

test('drive serves a handler that follows and watches, with no time passing', async (t) => {
  const handler = {
    open: (conn) => (conn.track('r', 1), conn.watchPresence('r'), conn.follow('r')),
    message: (conn, text) => conn.publish('r', text),
    info: (conn, { joined }) => conn.send({ data: joined.length }),
  };
  const driver = await drive(handler, { journal: { rooms: ['r'] } });
  t.after(() => driver.stop());
  await driver.send('hi');
  assert.deepEqual(
    driver.messages.map((message) => JSON.parse(message).data),
    [1, 'hi'],
  );
});
