// What every store of a journal must do.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as pause } from 'node:timers/promises';
import { decodeEntry, newTag } from '../../dist/src/rooms/journal/entry.js';
import { MemoryJournal, storeOn } from '../../dist/src/rooms/journal/memory-store.js';
import { OPEN_STORE, PAGE } from '../../dist/src/rooms/journal/store.js';
import { recorder, until } from '../support/app.js';
import { STORES } from '../support/stores.js';

const LIMITS = { keep: 1000, keepFor: 60_000, maxBytes: 8 * 2 ** 20, maxRooms: 1000 };
let journals = 0;

/** Two nodes' stores for one new journal. Each has `heard`, the announcements for the room `a`. */
async function pairOn(t, makeBroker, limits) {
  const name = `sockvisor.journal.j${++journals}`;
  async function node() {
    const heard = recorder();
    const listener = {
      signal: new AbortController().signal,
      lost() {},
      message: (_, bytes) => heard.push(Buffer.from(bytes)),
    };
    const connection = await makeBroker().connect(listener);
    t.after(() => connection.close());
    connection.subscribe(`${name}.a`);
    await connection.flush();
    return { store: connection[OPEN_STORE](name, limits), heard };
  }
  return Promise.all([node(), node()]);
}

function pairInMemory(t, limits) {
  const heard = recorder();
  const memory = new MemoryJournal(limits, (key, bytes) => key === 'a' && heard.push(bytes));
  t.after(() => memory.clear());
  return [1, 2].map(() => ({ store: storeOn(memory), heard }));
}

const put = (store, key, text) => store.append(key, newTag(), Buffer.from(text));
const spanOf = async (store, key) => (await store.look([key]))[0];

async function entriesOf(store, key) {
  const { head, oldest } = await spanOf(store, key);
  const entries = [];
  while (oldest + entries.length <= head.offset) {
    const page = await store.read(key, oldest + entries.length);
    assert.ok(page.length > 0 && page.length <= PAGE.entries);
    entries.push(...page.map(decodeEntry));
  }
  return entries;
}
const textsOf = async (store, key) => (await entriesOf(store, key)).map(({ body }) => String(body));

const CONTRACT = {
  async 'a room has a position before its first entry, the same for all, and entries are chained to it'(pair) {
    const [one, two] = await pair();
    assert.deepEqual([await one.store.count(['a']), await one.store.read('a', 1)], [[0], []]);
    const [start, same] = await Promise.all([spanOf(one.store, 'a'), spanOf(two.store, 'a')]);
    assert.deepEqual(same, start);
    const { tag: origin } = start.head;
    assert.deepEqual(start, { head: { offset: 0, tag: origin, origin }, oldest: 1 });
    assert.notEqual((await spanOf(one.store, 'A')).head.tag, origin);

    const [tag, body] = [newTag(), Buffer.from(Array.from({ length: 256 }, (_, n) => n))];
    assert.deepEqual(await one.store.append('a', tag, body), { offset: 1, tag, origin });
    const [stored] = await two.store.read('a', 1);
    assert.deepEqual(Buffer.from(stored), Buffer.concat([Buffer.from(`sj1 1 ${tag} ${origin} ${origin}\n`), body]));
    for (const { heard } of [one, two]) assert.deepEqual(await heard.reach(1), [Buffer.from(stored)]);
    assert.deepEqual(
      (await two.store.look(['A', 'a'])).map(({ head }) => head.offset),
      [0, 1],
    );
    assert.deepEqual([await two.store.count(['b', 'a']), await two.store.read('a', 2)], [[0, 1], []]);
  },

  async 'appends from two nodes at once make one chain, with each node in its own order'(pair) {
    const nodes = await pair();
    const texts = (who) => Array.from({ length: 300 }, (_, n) => `${who} ${n}`);
    const positions = await Promise.all(
      nodes.flatMap(({ store }, who) => texts(who).map((text) => put(store, 'a', text))),
    );
    const entries = await entriesOf(nodes[0].store, 'a');
    assert.equal(entries.length, 600);
    entries.forEach(({ offset, previous, origin }, at) =>
      assert.deepEqual([offset, previous], [at + 1, entries[at - 1]?.tag ?? origin]),
    );
    assert.deepEqual(
      positions.map(({ offset }) => String(entries[offset - 1].body)),
      [...texts(0), ...texts(1)],
    );
    for (const who of [0, 1]) {
      assert.deepEqual(
        entries.map(({ body }) => String(body)).filter((text) => text.startsWith(who)),
        texts(who),
      );
    }
    const announced = (await nodes[1].heard.reach(600)).map(decodeEntry).sort((a, b) => a.offset - b.offset);
    assert.deepEqual(announced, entries);
  },

  async 'each room keeps its last entries, and a page is bounded in bytes'(pair) {
    const [{ store }] = await pair({ keep: 5 });
    await put(store, 'quiet', 'only');
    for (let n = 1; n <= 12; n++) await put(store, 'a', `${n}`);
    assert.deepEqual(await textsOf(store, 'a'), ['8', '9', '10', '11', '12']);
    assert.deepEqual(
      [await store.read('a', 7), await store.count(['a']), await textsOf(store, 'quiet')],
      [[], [5], ['only']],
    );
    assert.equal(decodeEntry((await store.read('a', 11))[0]).offset, 11);
    for (let n = 0; n < 5; n++) await put(store, 'large', 'x'.repeat(300_000));
    assert.ok((await store.read('large', 1)).length <= 2);
    assert.equal((await textsOf(store, 'large')).length, 5);
  },

  async 'a page is no longer than was asked for, and a first entry that is longer comes alone or as its length'(pair) {
    const [{ store }] = await pair();
    for (const size of [1000, 1000, 1000, 50_000, 1000]) await put(store, 'a', 'x'.repeat(size));
    const lengths = (await store.read('a', 1)).map(({ length }) => length);
    const pageAt = async (offset, bytes) =>
      [await store.read('a', offset, bytes)].flat().map((each) => each.length ?? each);
    assert.deepEqual(await pageAt(1, lengths[0] + lengths[1]), lengths.slice(0, 2));
    assert.deepEqual(await pageAt(1, lengths[0] + lengths[1] - 1), lengths.slice(0, 1));
    assert.deepEqual(await pageAt(2, 40_000), lengths.slice(1, 3));
    assert.deepEqual(await pageAt(4, 40_000), [lengths[3]]);
    assert.equal(decodeEntry((await store.read('a', 4, lengths[3]))[0]).offset, 4);
    assert.deepEqual(await store.read('a', 6, 40_000), []);
  },

  async 'busy rooms stay within maxBytes together, and evict no quiet one'(pair) {
    const [one, two] = await pair({ maxBytes: 200_000 });
    await put(one.store, 'quiet', 'early');
    for (let n = 0; n < 150; n++) {
      await Promise.all(['a', 'b', 'c'].map((key, at) => put((at ? two : one).store, key, `${n} `.padEnd(2000))));
    }
    assert.deepEqual(await textsOf(two.store, 'quiet'), ['early']);
    const kept = await Promise.all(['a', 'b', 'c'].map((key) => textsOf(one.store, key)));
    assert.ok(kept.flat().join('').length <= 200_000);
    for (const texts of kept) assert.ok(texts.length >= 5 && texts.at(-1).startsWith('149 '), `${texts.length} kept`);
  },

  async 'entries age out, a room that is looked at keeps its position, and an idle one is forgotten'(pair) {
    const [{ store }] = await pair({ keepFor: 3000 });
    const [head, idle] = [await put(store, 'a', 'old'), await put(store, 'idle', 'old')];
    const began = performance.now();
    await until(async () => (await pause(50), await spanOf(store, 'a')).oldest === 2);
    assert.ok(performance.now() - began > 1500);
    assert.deepEqual(await store.read('a', 1), []);
    // Asking whether it is forgotten would keep it.
    await until(
      async () => (
        await pause(50),
        assert.deepEqual((await spanOf(store, 'a')).head, head),
        performance.now() - began > 7000
      ),
    );
    assert.notEqual((await spanOf(store, 'idle')).head.origin, idle.origin);
    await put(store, 'a', 'new');
    assert.deepEqual(
      (await entriesOf(store, 'a')).map(({ offset, previous }) => [offset, previous]),
      [[2, head.tag]],
    );
  },

  async 'a flood of rooms with no entry takes nothing from one that has some'(pair) {
    const [{ store }] = await pair({ maxRooms: 20 });
    await put(store, 'quiet', 'early');
    for (let n = 0; n < 10; n++) await store.look(Array.from({ length: 10 }, (_, at) => `named-${n}-${at}`));
    assert.deepEqual(await textsOf(store, 'quiet'), ['early']);
  },

  async 'after clear every room begins anew, for every node'(pair) {
    const [one, two] = await pair();
    const before = await put(two.store, 'a', 'old');
    await one.store.clear();
    const after = await put(two.store, 'a', 'new');
    assert.deepEqual(
      [after.offset, after.origin === before.origin, await textsOf(one.store, 'a')],
      [1, false, ['new']],
    );
  },
};

describe('stores', { concurrency: 3 }, () => {
  for (const { name, needed, start } of [{ name: 'memory', needed: {} }, ...STORES]) {
    test(name, needed, async (t) => {
      const makeBroker = await start?.(t);
      for (const [title, check] of Object.entries(CONTRACT)) {
        await t.test(title, (t) =>
          check((more) =>
            start ? pairOn(t, makeBroker, { ...LIMITS, ...more }) : pairInMemory(t, { ...LIMITS, ...more }),
          ),
        );
      }
    });
  }
});
