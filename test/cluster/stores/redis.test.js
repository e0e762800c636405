// What is Redis's own about a journal: its keys, its scripts and its refusals.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { createClient } from 'redis';
import { redis } from 'sockvisor/redis';
import { decodeEntry, newTag } from '../../../dist/src/rooms/journal/entry.js';
import { OPEN_STORE } from '../../../dist/src/rooms/journal/store.js';
import { until } from '../../support/app.js';
import { ROOT } from '../../support/cli.js';
import { needsProgram, scratch } from '../../support/programs.js';
import { failOverAndBack, redisServer, replicated } from '../../support/redis.js';

const NAME = 'sockvisor.journal.chat';
const BASE = 'sockvisor.sj1.{sockvisor.journal.chat}.';
const GAP = String(Buffer.from([255]));
const LIMITS = { keep: 1000, keepFor: 60_000, maxBytes: 2 ** 20, maxRooms: 1000 };

/** A server, with `ask(...command)`, the names of its `keys()`, and `open` for one more node's store. */
async function serverFor(t, running) {
  const { url } = running ?? (await redisServer(t));
  const admin = await createClient({ url, RESP: 2, socket: { reconnectStrategy: false } })
    .on('error', () => {})
    .connect();
  t.after(() => admin.isOpen && admin.destroy());
  const ask = (...command) => admin.sendCommand(command.map(String));
  async function open(limits, options, adapter = redis) {
    const listener = { signal: new AbortController().signal, lost() {}, message() {} };
    const connection = await adapter({ url, ...options }).connect(listener);
    t.after(() => connection.close());
    // As a broker that wraps the adapter would.
    return { ...connection }[OPEN_STORE](NAME, { ...LIMITS, ...limits });
  }
  return { ask, open, keys: async () => (await ask('keys', '*')).map((key) => key.replace(BASE, '')).sort() };
}

const put = (store, key, text) => store.append(key, newTag(), Buffer.from(text));
const names = (count) => Array.from({ length: count }, (_, n) => `r${n}`);

/** What a room keeps, which must be one chain that ends at its head. */
async function textsOf(store, key) {
  const [{ head, oldest }] = await store.look([key]);
  const entries = [];
  for (let page; (page = await store.read(key, oldest + entries.length)).length > 0;) {
    entries.push(...page.map(decodeEntry));
  }
  assert.equal(entries.length, head.offset + 1 - oldest);
  entries.forEach(({ offset, tag, origin }, at) =>
    assert.deepEqual([offset, origin, tag], [oldest + at, head.origin, entries[at + 1]?.previous ?? head.tag]),
  );
  return entries.map(({ body }) => String(body));
}

describe('a journal on Redis', { ...needsProgram('redis-server'), concurrency: 3 }, () => {
  test('an idle room leaves nothing while another is busy, and an idle journal no key', async (t) => {
    const { ask, open, keys } = await serverFor(t);
    const store = await open({ keepFor: 1000 });
    await Promise.all([put(store, 'idle', 'x'), store.look(names(500))]);
    await until(async () => (await put(store, 'busy', 'x'), (await ask('zcard', `${BASE}used`)) === 1));
    assert.deepEqual(await keys(), ['room.busy', 'sizes', 'used']);
    const sizes = await ask('zrange', `${BASE}sizes`, 0, -1, 'withscores');
    assert.deepEqual(sizes, ['.total', sizes[1], 'busy', sizes[1]]);
    await until(async () => (await keys()).length === 0);
    await Promise.all([store.count(['busy']), store.read('busy', 1)]);
    assert.deepEqual(await keys(), []);
  });

  test('past maxRooms an empty room goes first, and then the longest unused', async (t) => {
    const { open, keys } = await serverFor(t);
    const store = await open({ maxRooms: 3 });
    for (const key of ['a', 'b']) await put(store, key, 'x');
    assert.equal((await store.look(names(500))).length, 500);
    assert.deepEqual(await keys(), ['room.a', 'room.b', 'room.r499', 'sizes', 'used']);
    await put(store, 'c', 'x');
    await store.look(Array(500).fill('a'));
    await put(store, 'd', 'x');
    assert.deepEqual(await keys(), ['room.a', 'room.c', 'room.d', 'sizes', 'used']);
  });

  test('limits that are lowered are reached, and clear leaves no key', async (t) => {
    const { open, keys } = await serverFor(t);
    const before = await open();
    await Promise.all([
      ...names(250).map((key) => put(before, key, key)),
      ...names(900).map((n) => put(before, 'a', n)),
    ]);
    assert.deepEqual(await textsOf(await open({ keep: 700 }), 'a'), names(900).slice(200));
    const after = await open({ maxBytes: 50_000 });
    await put(after, 'a', 'last');
    const kept = await textsOf(after, 'a');
    assert.deepEqual(kept, [...names(900).slice(-147), 'last']);
    assert.deepEqual(await after.count(names(250)), Array(250).fill(1));
    await after.clear();
    assert.deepEqual(await keys(), []);
  });

  test('whatever is deleted, a room begins anew and maxBytes holds', async (t) => {
    const { ask, open } = await serverFor(t);
    const store = await open({ maxBytes: 10_000 });
    const [stream, body] = [`${BASE}room.a`, 'x'.repeat(875)];
    for (const loss of [
      ...['room.a', 'used', 'sizes'].map((key) => ['del', BASE + key]),
      ...['0-1', '2-0', '2-1', '3-1'].map((id) => ['xdel', stream, id]),
    ]) {
      await store.clear();
      const [{ origin }] = await Promise.all([1, 2, 3].map(() => put(store, 'a', body)));
      assert.equal(await ask(...loss), 1);
      assert.ok([0, 3].includes((await store.read('a', 1)).length));
      const next = await put(store, 'a', body);
      assert.deepEqual([next.offset, next.origin === origin], [1, false], `${loss}`);
      await Promise.all(names(20).map(() => put(store, 'a', body)));
      assert.equal((await textsOf(store, 'a')).length, 10, `${loss}`);
    }
    await ask('del', stream);
    await Promise.all(names(20).map(() => put(store, 'b', body)));
    assert.equal((await textsOf(store, 'b')).length, 10);
  });

  test('appends stay in order, and single, while the script is flushed and another node loads it', async (t) => {
    const { ask, open } = await serverFor(t);
    const [store, other] = [await open(), await open()];
    const pending = [];
    for (const [at, text] of names(900).entries()) {
      pending.push(put(store, 'a', text));
      if (at % 9 === 0) pending.push(ask('script', 'flush'), other.count(['a']));
      if (at % 3 === 0) await setImmediate();
      if (at % 90 === 0) await Promise.all(pending);
    }
    await Promise.all(pending);
    assert.deepEqual(await textsOf(store, 'a'), names(900));
    assert.match(await ask('info', 'errorstats'), /NOSCRIPT:count=\d\d/);
  });

  test('the ACL in the manual is enough, and a channel that it denies fails only its own appends', async (t) => {
    const { ask, open } = await serverFor(t);
    const [, rules] = /^ACL SETUSER sockvisor (.*)$/m.exec(readFileSync(join(ROOT, 'docs/clustering.md'), 'utf8'));
    const forShards = /^\+s(publish|subscribe|unsubscribe)$/;
    await ask('acl', 'setuser', 'sockvisor', ...rules.split(' ').filter((rule) => !forShards.test(rule)));
    const store = await open({ keep: 2, maxRooms: 2 }, { username: 'sockvisor', password: 'secret' });
    for (const key of ['c', 'b', 'a', 'a', 'a']) await put(store, key, key);
    assert.deepEqual([await textsOf(store, 'a'), await store.count(['c'])], [['a', 'a'], [0]]);
    await store.clear();
    assert.deepEqual(await ask('acl', 'log'), []);

    await ask('acl', 'setuser', 'sockvisor', 'resetchannels', `&${NAME}.a`);
    await Promise.all([assert.rejects(put(store, 'b', 'unheard'), { remedy: /ACL/ }), put(store, 'a', 'heard')]);
    assert.deepEqual([await textsOf(store, 'a'), await textsOf(store, 'b')], [['heard'], ['unheard']]);

    for (const command of ['xadd', 'xtrim', 'zadd', 'pexpire']) {
      await Promise.all(['1', '2'].map((text) => put(store, 'a', text)));
      await ask('acl', 'setuser', 'sockvisor', `-${command}`);
      await assert.rejects(put(store, 'a', 'refused'), { remedy: /ACL/ });
      await ask('acl', 'setuser', 'sockvisor', `+${command}`);
      await put(store, 'a', command);
      assert.equal((await textsOf(store, 'a')).at(-1), command);
    }
  });

  test('a Redis that is full refuses an append whole and says what to do', async (t) => {
    const { ask, open } = await serverFor(t);
    const store = await open();
    await put(store, 'a', 'before');
    await ask('config', 'set', 'maxmemory', 1);
    for (const key of ['a', 'new']) await assert.rejects(put(store, key, 'refused'), { remedy: /Raise its maxmemory/ });
    assert.equal((await store.read('a', 1)).length, 1);
    await ask('config', 'set', 'maxmemory', 0);
    await put(store, 'a', 'after');
    assert.deepEqual(await textsOf(store, 'a'), ['before', 'after']);
  });

  test('a primary that has become a replica refuses an append', async (t) => {
    const [{ ask, open }, { port }] = await Promise.all([serverFor(t), redisServer(t)]);
    const store = await open();
    await ask('replicaof', '127.0.0.1', port);
    await assert.rejects(put(store, 'a', 'refused'), { remedy: /replica/ });
  });

  test('after a failover that lost entries and a failover back, each room has one gap', async (t) => {
    const servers = await replicated(t);
    const { ask, open, keys } = await serverFor(t, servers.primary);
    const before = await open();
    for (const key of ['a', 'b']) await put(before, key, 'kept');
    await failOverAndBack(servers, () => put(before, 'a', 'lost'));
    const store = await open();
    for (const key of ['b', 'b', 'new']) await put(store, key, 'after');
    assert.deepEqual(
      [await textsOf(store, 'a'), await textsOf(store, 'b'), await textsOf(store, 'new')],
      [['kept', GAP], ['kept', GAP, 'after', 'after'], ['after']],
    );
    await (await open({ maxRooms: 3 })).look(names(50));
    assert.equal(await ask('zcard', `${BASE}history`), 4);
    await (await open({ keepFor: 1000 })).clear();
    await put(await open({ keepFor: 1000 }), 'a', 'last');
    await until(async () => (await keys()).length === 0);
  });

  test('a replica that comes, goes and comes back causes no gap', async (t) => {
    const [primary, replica] = await Promise.all([redisServer(t), redisServer(t)]);
    const store = await (await serverFor(t, primary)).open();
    for (const text of ['1', '2']) {
      await put(store, 'a', text);
      await replica.cli('replicaof', '127.0.0.1', primary.port);
      await until(async () => /master_link_status:up/.test(await replica.cli('info', 'replication')));
      await put(store, 'a', text);
      await replica.cli('replicaof', 'no', 'one');
    }
    assert.deepEqual(await textsOf(store, 'a'), ['1', '1', '2', '2']);
  });

  test('keyPrefix goes before every key, and before no channel', async (t) => {
    const { ask, open, keys } = await serverFor(t);
    await ask('acl', 'setuser', 'app', 'on', '>secret', '~app:*', 'resetchannels', `&${NAME}.a`, '+@all');
    const store = await open({}, { keyPrefix: 'app:', username: 'app', password: 'secret' });
    await put(store, 'a', 'x');
    assert.deepEqual([await keys(), await textsOf(store, 'a')], [['app:room.a', 'app:sizes', 'app:used'], ['x']]);
  });

  test('versions 5 and 6 of the client keep bytes as they are, in RESP2 and RESP3', async (t) => {
    const { open } = await serverFor(t);
    async function adapterOn(client) {
      const copy = scratch(t);
      for (const name of ['dist/src', 'package.json']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
      mkdirSync(join(copy, 'node_modules'));
      for (const name of readdirSync(join(ROOT, 'node_modules'))) {
        symlinkSync(join(ROOT, 'node_modules', name === 'redis' ? client : name), join(copy, 'node_modules', name));
      }
      return (await import(pathToFileURL(join(copy, 'dist/src/cluster/brokers/redis.js')))).redis;
    }
    const body = Buffer.from([0, 255, 13, 10, 128]);
    for (const adapter of [await adapterOn('redis-5.0'), await adapterOn('redis-5'), redis]) {
      for (const RESP of [2, 3]) {
        const store = await open({}, { RESP }, adapter);
        const head = await store.append('a', newTag(), body);
        assert.deepEqual([await store.look(['a']), await store.count(['a'])], [[{ head, oldest: 1 }], [1]]);
        assert.deepEqual(decodeEntry((await store.read('a', 1))[0]).body, body);
        await store.clear();
      }
    }
  });

  // Do not edit this to follow the code: it stands for what released versions have left in Redis.
  test('the first version of the format is read, and written', async (t) => {
    const { ask, open, keys } = await serverFor(t);
    const [origin, six, seven, eight] = ['o', '6', '7', '8'].map((letter) => letter.repeat(16));
    const [stream, at] = [`${BASE}room.a`, Date.now()];
    const entry = `sj1 7 ${seven} ${six} ${origin}\nhello`;
    await ask('xadd', stream, '6-1', 'tag', six, 'origin', origin, 'at', at, 'bytes', 400);
    await ask('xadd', stream, '7-0', 'entry', entry);
    await ask('xadd', stream, '7-1', 'tag', seven, 'origin', origin, 'at', at, 'bytes', 462);
    await ask('xadd', `${BASE}room.empty`, '0-1', 'tag', six, 'origin', six, 'at', at, 'bytes', 0);
    await ask('zadd', `${BASE}used`, at, 'a', at, 'empty');
    await ask('zadd', `${BASE}sizes`, 126, 'a', 126, '.total', at - 2 ** 52, 'empty');

    const store = await open();
    assert.deepEqual(await store.read('a', 7), [Buffer.from(entry)]);
    assert.deepEqual(await store.look(['a', 'empty']), [
      { head: { offset: 7, tag: seven, origin }, oldest: 7 },
      { head: { offset: 0, tag: six, origin: six }, oldest: 1 },
    ]);

    await store.append('a', eight, Buffer.from('again'));
    const [, server] = /run_id:(\w{12})/.exec(await ask('info', 'server'));
    const usedAt = (key) => ask('zscore', `${BASE}used`, key);
    assert.deepEqual(await ask('xrange', stream, '8-0', '+'), [
      ['8-0', ['entry', `sj1 8 ${eight} ${seven} ${origin}\nagain`]],
      ['8-1', ['tag', eight, 'origin', origin, 'at', await usedAt('a'), 'bytes', '524', 'server', server]],
    ]);
    const sizes = await ask('zmscore', `${BASE}sizes`, 'a', '.total', 'empty');
    assert.deepEqual(sizes.map(Number), [252, 252, (await usedAt('empty')) - 2 ** 52]);
    assert.deepEqual(await keys(), ['room.a', 'room.empty', 'sizes', 'used']);
  });
});
