// A callback runs in the AsyncLocalStorage context of whoever sent that call or cast, or else in the app's own.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'node:test';
import { actor, dynamicSupervisor, worker } from 'sockvisor';
import { createMachine, fromPromise } from 'xstate';
import { boot, dial, gate, recorder, run, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';
import { certificate, needsProgram } from '../support/programs.js';

const tenant = new AsyncLocalStorage();
const as = (name, step) => tenant.run(name, step);

/** A handler whose callbacks record their name and context, and then do what `more` has. */
function watching(names, more = {}) {
  const seen = recorder();
  const callback = (name) => [name, (...args) => (seen.push(`${name} as ${tenant.getStore()}`), more[name]?.(...args))];
  return { seen, handler: Object.fromEntries(names.split(' ').map(callback)) };
}

test("calls and casts that wait in one mailbox each run as their sender's, or as nobody's", async (t) => {
  const first = gate();
  const { seen, handler } = watching('cast call', { cast: () => first });
  const { ref } = await run(t, handler);
  as('ann', () => ref.cast());
  const calls = [as('bob', () => ref.call()), ref.call(), as('cy', () => ref.replaceState(() => tenant.getStore()))];
  as('dee', first.open);
  assert.equal((await Promise.all(calls))[2], 'cy');
  assert.deepEqual(seen.items, ['cast as ann', 'call as bob', 'call as undefined']);
});

test("timers, rooms, presence and monitors reach info as nobody's, whoever led to them", async (t) => {
  const { seen, handler } = watching('info', {});
  const cast = (self) => (self.after(0), self.join('r'), self.watchPresence('r'), self.monitor('other'));
  const children = [
    worker({ id: 'w', name: 'w', handler: { ...handler, cast, call() {} } }),
    worker({ id: 'o', name: 'other', handler: {} }),
  ];
  const { app } = await boot(t, children);
  const heard = as('bob', () => new Promise((resolve) => app.ref('other').monitor(() => resolve(tenant.getStore()))));
  await as('ann', async () => {
    app.ref('w').cast();
    await app.ref('w').call();
    app.publish('r', 'hi');
    await app.ref('other').kill();
  });
  assert.deepEqual(await seen.reach(4), Array(4).fill('info as undefined'));
  assert.equal(await heard, 'bob');
});

test('a restart, a stop and the listeners of the signal have nothing of whoever caused them', async (t) => {
  const init = ({ signal }) => void signal.addEventListener('abort', () => seen.push(`abort as ${tenant.getStore()}`));
  const { seen, handler } = watching('init terminate', { init });
  const { app } = await boot(t, dynamicSupervisor({ id: 'app' }));
  const spec = worker({ id: 'w', handler: { ...handler, cast: () => assert.fail('told to') } });
  const ref = await as('ann', () => app.ref('/app').startChild(spec));
  as('ann', () => ref.cast());
  await seen.reach(4);
  await as('bob', () => ref.kill());
  await as('cy', () => ref.stop());
  assert.deepEqual(new Set(seen.items), new Set(['init', 'terminate', 'abort'].map((name) => `${name} as undefined`)));
});

test('a handler that restarts on its socket does not stay in the context of the cast that crashed it', async (t) => {
  const { seen, handler } = watching('init open terminate');
  const { ref, url } = await serve(t, { ...handler, cast: async () => assert.fail('told to') }, { onCrash: 'restart' });
  await connect(t, url);
  as('ann', () => ref.cast());
  assert.deepEqual((await seen.reach(5)).slice(2), [
    'terminate as undefined',
    'init as undefined',
    'open as undefined',
  ]);
});

test('a client that somebody tells to reconnect does not stay in their context', async (t) => {
  const { url, peers } = await upstream(t, (peer) => peer.send('hi'));
  const { seen, handler } = watching('open message close');
  const headers = () => (seen.push(`headers as ${tenant.getStore()}`), {});
  const { ref } = await dial(t, url, handler, { headers, reconnect: { minDelay: 60_000, maxDelay: 60_000 } });
  await seen.reach(3);
  as('ann', () => ref.reconnect());
  await seen.reach(7);
  const backingOff = new Promise((resolve) => ref.trace(resolve, { types: ['redial'] }));
  peers.items[1].terminate();
  await backingOff;
  as('bob', () => ref.reconnect());
  await seen.reach(11);
  assert.deepEqual(
    seen.items.filter((line) => !line.endsWith('undefined')),
    [],
  );
});

for (const [name, options] of Object.entries({ plain: {}, compressed: { compression: true }, TLS: { secure: true } })) {
  test(
    `on a ${name} socket, one peer's messages never run as another's`,
    options.secure ? needsProgram('openssl') : {},
    async (t) => {
      const { secure, ...own } = options;
      const { key, cert } = secure ? certificate(t) : {};
      const [wrong, handled] = [[], recorder()];
      const handler = {
        authenticate: ({ query }) => (tenant.enterWith(query.get('user')), { user: query.get('user') }),
        open: (conn) => (conn.join('sockets'), conn.join('infos', { deliver: 'info' })),
        info: () => Promise.resolve(),
        async message(conn, text) {
          if (![conn.user, undefined].includes(tenant.getStore())) wrong.push(`${conn.user} as ${tenant.getStore()}`);
          tenant.enterWith(conn.user);
          for (const room of ['sockets', 'infos']) conn.publish(room, text);
          handled.push(await text.length);
        },
      };
      const { url } = await serve(t, handler, { ...own, ...(secure && { tls: { key, cert } }) });
      const peers = await Promise.all(
        Array.from({ length: 14 }, (_, n) => connect(t, `${url}?user=u${n}`, { ca: cert })),
      );
      for (let n = 0; n < 10; n++) for (const peer of peers) peer.send('x'.repeat(2000));
      await handled.reach(140);
      assert.deepEqual(wrong, []);
    },
  );
}

test("the app's own context is the one in which it was started, and enterWith does not change it", async (t) => {
  const { seen, handler } = watching('init info', {
    init: (self) => self.join('r'),
    info: () => tenant.enterWith('ann'),
  });
  const { app } = await as('the app', () => run(t, handler));
  for (const text of ['one', 'two']) as('bob', () => app.publish('r', text));
  assert.deepEqual(await seen.reach(3), ['init as the app', 'info as the app', 'info as the app']);
});

test("init and open have the context of their own handshake, and a stream's source that of its sender", async (t) => {
  const { seen, handler } = watching('init open');
  const authenticate = () => (tenant.enterWith('ann'), { user: 'ann' });
  const { url, ref } = await serve(t, { ...handler, authenticate });
  const peer = await connect(t, url);
  assert.deepEqual(await seen.reach(2), ['init as ann', 'open as ann']);
  async function* source() {
    yield await Promise.resolve(`${tenant.getStore()}`);
  }
  for (const name of ['bob', 'cy']) as(name, () => ref.connections()[0].sendStream(source(), { binary: false }));
  assert.deepEqual(await peer.messages.reach(2), ['bob', 'cy']);
});

test("an actor's events run as their sender's, and its delays as nobody's", async (t) => {
  const seen = recorder();
  const note = () => seen.push(tenant.getStore());
  const logic = createMachine({
    initial: 'a',
    states: { a: { on: { go: 'b' } }, b: { entry: note, after: { 1: 'c' } }, c: { entry: note } },
  });
  const { app } = await boot(t, [actor({ id: 'a', name: 'a', logic })]);
  as('ann', () => app.ref('a').cast({ type: 'go' }));
  assert.deepEqual(await seen.reach(2), ['ann', undefined]);
});

test("what a machine does once an invoked job is done has nothing of that job's sender", async (t) => {
  const seen = recorder();
  const job = fromPromise(async () => seen.push(tenant.getStore()));
  const states = {
    idle: { on: { go: 'first' } },
    first: { invoke: { src: job, onDone: 'second' } },
    second: { invoke: { src: job } },
  };
  const { app } = await boot(t, [actor({ id: 'a', name: 'a', logic: createMachine({ initial: 'idle', states }) })]);
  as('ann', () => app.ref('a').cast({ type: 'go' }));
  assert.deepEqual(await seen.reach(2), ['ann', undefined]);
});
