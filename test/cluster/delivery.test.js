import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { prepare, server as endpoint, worker } from 'sockvisor';
import { assertHas, boot, recorder, until } from '../support/app.js';
import { BROKERS } from '../support/brokers.js';
import { connect } from '../support/peers.js';

const handler = {
  authenticate: ({ query }) => ({ user: query.get('user') ?? 'nobody', id: query.get('id') ?? undefined }),
  open: (conn) => conn.join('lobby'),
  message: (conn, text) => conn.publish('lobby', text, { exceptSelf: true }),
};

// Most of their time is spent waiting for a timeout.
describe('on each broker', { concurrency: 4 }, () => {
  for (const { name, adapter, server, needed } of BROKERS) {
    /** A node with a server, and a worker that joins the rooms in `input` and does what it is cast. */
    async function unlinked(t, url, rooms = [], options) {
      const heard = recorder();
      const listener = {
        init: (self) => rooms.forEach((room) => self.join(room)),
        call: (self, act) => act(self),
        info: (_, data, room) => heard.push([room, data]),
      };
      const children = [endpoint({ id: 'ws', port: 0, handler }), worker({ id: 'w', handler: listener })];
      const { app, logs } = await boot(t, children, { broker: adapter({ url, ...options }) });
      const state = async () => (await app.ref('$broker').status()).state;
      /** Resolves once the broker has all that this node has asked of it. */
      const settled = async () => {
        const { forwarded } = await state();
        app.publish('nowhere', '');
        await until(async () => (await state()).forwarded > forwarded);
      };
      const visit = async (query = '') => {
        const peer = await connect(t, `${app.ref('/app/ws').address().url}?${query}`);
        return settled().then(() => peer);
      };
      return { app, logs, heard, state, settled, visit, act: (act) => app.ref('/app/w').call(act) };
    }

    async function node(...args) {
      const made = await unlinked(...args);
      await until(() => made.app.tree().children.at(-1).phase === 'open');
      await made.settled();
      return made;
    }

    test(`${name}: each member gets a message once, in its publisher's order, as what it was`, needed, async (t) => {
      const { url } = await server(t);
      const [a, b, c] = [await node(t, url), await node(t, url, ['lobby']), await node(t, url)];
      const peers = [await a.visit(), await b.visit('id=skipped'), await c.visit()];
      for (let n = 0; n < 300; n++) for (const [who, { app }] of [a, c].entries()) app.publish('lobby', `${who} ${n}`);
      for (const peer of peers) {
        const got = await peer.messages.reach(600);
        for (const who of '01')
          assert.ok(got.filter((text) => text[0] === who).every((text, n) => text === `${who} ${n}`));
        got.length = 0;
      }
      const rich = { at: new Date(0), bytes: Buffer.from('b'), link: new URL('ws://x/'), method() {} };
      a.app.publish('lobby', 'not for one', { except: 'skipped' });
      for (const data of ['é', Buffer.from('é'), prepare({ n: 1 }), rich]) a.app.publish('lobby', data);
      assert.deepEqual(await peers[1].messages.reach(4), ['é', Buffer.from('é'), '{"n":1}', JSON.stringify(rich)]);
      assertHas((await b.heard.reach(605)).at(-1), ['lobby', { at: rich.at, bytes: rich.bytes, link: 'ws://x/' }]);
    });

    test(`${name}: users and connections are reached, closed and replaced from any node`, needed, async (t) => {
      const { url } = await server(t);
      const [a, b] = [await node(t, url), await node(t, url)];
      const [phone, laptop, other] = [await a.visit('user=42'), await b.visit('user=42'), await b.visit('id=a.*')];
      a.app.sendToUser(42, 'user');
      a.app.sendToConnection('a.*', 'connection');
      assert.deepEqual(await Promise.all([phone, laptop, other].map(({ messages }) => messages.next())), [
        'user',
        'user',
        'connection',
      ]);
      b.app.closeUser('42', 4001, 'banned');
      for (const peer of [phone, laptop]) assert.deepEqual(await peer.closed, { code: 4001, reason: 'banned' });
      const newer = await a.visit('id=a.*');
      assert.match((await other.closed).reason, /replaced/);
      await until(() => b.app.ref('/app/ws').connections().length === 0);
      b.app.closeConnection('a.*', 4002);
      assert.equal((await newer.closed).code, 4002);
    });

    test(`${name}: no room name and no prefix leaks into another`, needed, async (t) => {
      const { url } = await server(t);
      const rooms = [
        'a',
        'A',
        'a.b',
        'a.*',
        '*',
        '>',
        'a b',
        'a\r\nPUB x',
        '',
        '部屋',
        '\ud800',
        '\ud801',
        '__proto__',
        'x'.repeat(1024),
      ];
      const [a, b, stranger] = [
        await node(t, url, rooms),
        await node(t, url),
        await node(t, url, rooms, { prefix: 'sockvisor.*' }),
      ];
      stranger.app.publish('a', 'theirs');
      await stranger.settled();
      rooms.forEach((room, n) => b.app.publish(room, n));
      assert.deepEqual(
        await a.heard.reach(rooms.length),
        rooms.map((room, n) => [room, n]),
      );
      await stranger.settled();
      assert.deepEqual(stranger.heard.items, [['a', 'theirs']]);
    });

    test(`${name}: a node hears a room only while it has members there`, needed, async (t) => {
      const { url } = await server(t);
      const [a, b, c] = [await node(t, url, ['r', 'marker']), await node(t, url), await node(t, url, ['marker'])];
      await a.act((self) => [self.leave('r'), self.join('r')]);
      await a.settled().then(a.settled);
      b.app.publish('r', 1);
      await a.heard.next();
      await a.act((self) => self.leave('r'));
      await a.settled();
      b.app.publish('r', 2);
      b.app.publish('marker', 3);
      await Promise.all([a.heard.next(), c.heard.next()]);
      assertHas([await a.state(), await c.state()], [{ received: 2 }, { received: 1 }]);
    });

    test(`${name}: a message that is too large is an error, and garbage is counted`, needed, async (t) => {
      const { url } = await server(t);
      const a = await node(t, url, ['r']);
      assert.throws(() => a.app.publish('r', 'x'.repeat(9 * 2 ** 20)), {
        code: 'MESSAGE_TOO_BIG',
        message: /at most \d+/,
      });
      assert.equal((await a.heard.next())[1].length, 9 * 2 ** 20);
      const raw = await adapter({ url }).connect({ message() {}, lost() {}, signal: new AbortController().signal });
      const head = `sv1${'0'.repeat(16)}`;
      const garbage = [
        '',
        '{}',
        'x'.repeat(99),
        `${head}\0\x02\0\0\0\0junk`,
        `${head}\0\0\0\0\0\x09`,
        `${head}\x04\0\0\0\0\0`,
      ];
      for (const text of [...garbage, `${head}\0\0\0\0\0\0good`]) raw.publish('sockvisor.room.r', Buffer.from(text));
      assert.deepEqual(await a.heard.next(), ['r', 'good']);
      await raw.close();
      assertHas(await a.state(), { garbage: 6, dropped: 1 });
      assert.match(await a.app.metrics(), /broker_up 1\n[^]*outcome="garbage"\} 6\n/);
    });

    test(`${name}: through a long outage local delivery goes on, and every subscription returns`, needed, async (t) => {
      const broker = await server(t);
      const a = await node(t, broker.url, ['old']);
      await broker.stop();
      const b = await unlinked(t, broker.url.replace('//', '//default:SECRET@'));
      assertHas(await b.app.ref('/app/$broker').status(), { kind: 'broker', connected: false });
      assert.doesNotMatch(JSON.stringify([b.logs.items, await b.app.ref('$broker').status()]), /SECRET/);
      const c = await unlinked(t, broker.url);
      await a.logs.find(({ attempt }) => attempt === 11);
      await a.act((self) => self.join('new'));
      a.app.publish('old', 'local');
      assert.deepEqual(await a.heard.next(), ['old', 'local']);
      assertHas(await a.state(), { health: 'degraded', dropped: 1 });
      assert.match(await a.app.metrics(), /broker_up 0\n/);
      await broker.start();
      for (const again of [() => {}, () => a.app.ref('$broker').kill()]) {
        await again();
        await until(() => [a, c].every(({ app }) => app.tree().children.at(-1).phase === 'open'));
        for (const room of ['old', 'new']) c.app.publish(room, 'back');
        assert.deepEqual(
          [await a.heard.next(), await a.heard.next()],
          [
            ['old', 'back'],
            ['new', 'back'],
          ],
        );
      }
    });

    test(`${name}: what waits for a frozen broker is bounded, and counted when it is given up`, needed, async (t) => {
      const broker = await server(t);
      const a = await node(t, broker.url);
      broker.signal('SIGSTOP');
      for (let n = 0; n < 200; n++) a.app.publish('r', Buffer.alloc(2 ** 19));
      assertHas(await a.state(), { dropped: 72 });
      await a.logs.find(({ msg }) => /stopped answering/.test(msg));
      assertHas(await a.state(), { health: 'degraded', dropped: 200 });
      await a.app.stop();
    });
  }
});
