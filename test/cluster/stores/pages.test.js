// Reading a broker's store a page at a time.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { decodeEntry, newTag } from '../../../dist/src/rooms/journal/entry.js';
import { OPEN_STORE, PAGE } from '../../../dist/src/rooms/journal/store.js';
import { upTo } from '../../support/app.js';
import { BROKERS } from '../../support/brokers.js';
import { connected } from '../../support/nats.js';

const LIMITS = { keep: 1000, keepFor: 60_000, maxBytes: 2 ** 24, maxRooms: 1000 };
const lengthOf = (entries) => entries.reduce((sum, { length }) => sum + length, 0);

for (const { name, adapter, server, needed } of BROKERS) {
  describe(name, needed, () => {
    test('a page has all the entries that fit its bytes, however they lie among those of other rooms', async (t) => {
      const connection = await connected(t, adapter({ url: (await server(t)).url }));
      const store = connection[OPEN_STORE]('p.journal.j', LIMITS);
      const put = (key, size) => store.append(key, newTag(), Buffer.alloc(size));
      for (const n of upTo(200)) {
        await Promise.all(upTo(n % 50 === 7 ? 30 : 1).map(() => put('a', n === 150 ? 100_000 : n)));
        if (n < 60) await Promise.all(upTo(n % 5).map((other) => put(`other${other}`, 1)));
      }
      const all = [...(await store.read('a', 1)), ...(await store.read('a', 1 + PAGE.entries))];
      assert.deepEqual(
        all.map((entry) => decodeEntry(entry).offset),
        upTo(316).map((n) => n + 1),
      );
      const large = all.findIndex(({ length }) => length > 100_000);
      for (const at of [0, 20, 100, large - 1, large, 315]) {
        const three = lengthOf(all.slice(at, at + 3));
        for (const bytes of [0, all[at].length - 1, all[at].length, three - 1, three, 9000, 2 ** 20]) {
          const fitting = all
            .slice(at, at + PAGE.entries)
            .filter((_, n) => lengthOf(all.slice(at, at + n + 1)) <= bytes);
          // JetStream cannot tell an entry's length without sending it.
          const otherwise = name === 'redis' ? all[at].length : [all[at]];
          assert.deepEqual(await store.read('a', at + 1, bytes), fitting.length > 0 ? fitting : otherwise);
        }
      }
      assert.deepEqual(await store.read('a', 317, 0), []);
    });
  });
}
