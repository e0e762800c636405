// A callback that waits for `signal` cannot keep its process alive, and a restart loop cannot keep I/O from running.
import assert from 'node:assert/strict';
import { EventEmitter, on, once } from 'node:events';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { supervisor, worker } from 'sockvisor';
import { boot, dial, exitOf, gate, recorder, run, serve } from '../support/app.js';
import { connect, upstream } from '../support/peers.js';

const QUICK = { closeTimeout: 50 };
const prices = new EventEmitter();
async function stream(conn) {
  for await (const [price] of on(prices, 'price', { signal: conn.signal })) conn.send(price);
}

const WAITS = {
  'a loop over events': stream,
  'the abort event': (conn) => once(conn.signal, 'abort'),
  "the signal's reason": ({ signal }) => once(signal, 'abort').then(() => signal.throwIfAborted()),
};

for (const [name, wait] of Object.entries(WAITS)) {
  for (const callback of ['open', 'message']) {
    test(`${callback} that awaits ${name} ends once its peer has left, and that is no crash`, async (t) => {
      const last = recorder();
      const handler = {
        init: (conn) => void conn.track('lobby'),
        [callback]: wait,
        close: (conn, { code }) => last.push([code, conn.signal.aborted]),
        terminate: (conn, { type }) => last.push([type, conn.signal.aborted]),
      };
      const { app, url, errors } = await serve(t, handler, { ...QUICK, maxConnections: 1, onCrash: 'restart' });
      const peer = await connect(t, url);
      const exited = exitOf(app.ref('ws').connections()[0]);
      peer.send('subscribe');
      peer.close(4000);
      await exited;
      assert.deepEqual(last.items, [
        [4000, false],
        ['normal', false],
      ]);
      assert.deepEqual([await app.presence('lobby'), errors()], [[], []]);
      (await connect(t, url)).close();
    });
  }
}

test('work that a last message began is not aborted while it takes less than closeTimeout', async (t) => {
  const [saving, saved] = [gate(), recorder()];
  const { url } = await serve(t, {
    message: async ({ signal }, text) => (await saving, saved.push([text, signal.aborted])),
  });
  const peer = await connect(t, url);
  for (const text of ['a', 'b']) peer.send(text);
  peer.close();
  await peer.closed;
  await setImmediate();
  saving.open();
  assert.deepEqual(await saved.reach(2), [
    ['a', false],
    ['b', false],
  ]);
});

test('a call that is interrupted rejects, and any other error after the abort is a crash', async (t) => {
  const handler = { call: stream, cast: () => assert.fail('its own') };
  const { ref, url, errors } = await serve(t, handler, QUICK);
  const peer = await connect(t, url);
  const [connection] = ref.connections();
  const [call, exited] = [connection.call(), exitOf(connection)];
  connection.cast();
  peer.terminate();
  await assert.rejects(call, { name: 'AbortError' });
  assert.equal((await exited).type, 'crash');
  assert.deepEqual(
    errors().map(({ msg }) => msg),
    ['crashed: its own'],
  );
});

test('a client whose message callback streams dials again, and what its init took lasts', async (t) => {
  const { url, peers } = await upstream(t, (peer) => peer.send('go'));
  const signals = recorder();
  const handler = {
    init: ({ signal }) => signals.push(signal),
    message: (conn) => (signals.push(conn.signal), stream(conn)),
  };
  const { ref, errors } = await dial(t, url, handler, { ...QUICK, shutdown: 100 });
  await signals.reach(2);
  peers.items[0].terminate();
  assert.deepEqual(
    (await signals.reach(3)).map(({ aborted }) => aborted),
    [false, true, false],
  );
  await ref.stop();
  assert.deepEqual([signals.items.map(({ aborted }) => aborted), errors()], [[true, true, true], []]);
});

test('a stop aborts the signal in time for terminate to run', async (t) => {
  const [waiting, ended] = [gate(), recorder()];
  const handler = { cast: (self) => (waiting.open(), stream(self)), terminate: (_, { type }) => ended.push(type) };
  const { ref, logs } = await run(t, handler, { shutdown: 1000, restart: 'temporary' });
  ref.cast();
  await waiting;
  await ref.stop();
  assert.deepEqual([ended.items, logs.items.filter(({ level }) => level >= 40)], [['normal'], []]);
});

/** How many runs there had been when the event loop first turned. A loop that starves it ends itself. */
function looping() {
  const loop = { runs: 0, turned: gate() };
  loop.step = () => {
    if (++loop.runs === 1) setImmediate().then(() => loop.turned.open(loop.runs));
    if (loop.runs < 500) throw new Error('again');
  };
  return loop;
}

for (const [name, handlerFor] of Object.entries({
  'a throw in open': (step) => ({ open: step }),
  'a rejection in open': (step) => ({ open: async () => step() }),
  'a cast to itself': (step) => ({ open: (conn) => void conn.app.ref(conn.path).cast(), cast: step }),
})) {
  test(`${name} that restarts a handler without limit lets the event loop turn`, async (t) => {
    const { step, turned } = looping();
    const { url } = await serve(t, handlerFor(step), { onCrash: 'restart', maxRestarts: Infinity, logLevel: 'silent' });
    await connect(t, url);
    assert.ok((await turned) < 20);
  });
}

test('a handler that fails in open without limit stops once its peer has left', async (t) => {
  const options = { onCrash: 'restart', maxRestarts: Infinity, logLevel: 'silent' };
  const { url, ref } = await serve(t, { open: () => assert.fail('always') }, options);
  const peer = await connect(t, url);
  const exited = exitOf(ref.connections()[0]);
  peer.terminate();
  assert.equal((await exited).type, 'crash');
});

test('a child that crashes as soon as it runs lets the event loop turn', async (t) => {
  const { step, turned } = looping();
  const handler = { init: (self) => void self.app.ref(self.path).cast(), cast: step };
  await boot(
    t,
    supervisor({ id: 'app', maxRestarts: Infinity, logLevel: 'silent', children: [worker({ id: 'w', handler })] }),
  );
  assert.ok((await turned) < 20);
});

test("a timer that a listener of the signal sets at a restart is not the next run's", async (t) => {
  const open = (conn) => (conn.signal.addEventListener('abort', () => conn.every(60_000)), conn.send('open'));
  const { url, ref } = await serve(t, { open, message: () => assert.fail('told to') }, { onCrash: 'restart' });
  const peer = await connect(t, url);
  peer.send('crash');
  await peer.messages.reach(2);
  assert.equal((await ref.connections()[0].status()).timers, 0);
});

for (const callback of ['init', 'open']) {
  test(`middleware is told that the signal cut ${callback} short, and onError hears nothing`, async (t) => {
    const failures = [];
    const watch = ({ isAbort }, next) =>
      Promise.resolve(next()).catch((error) => (failures.push(isAbort(error)), Promise.reject(error)));
    const options = { ...QUICK, middleware: [watch], onError: ({ error }) => failures.push(error) };
    const { url, ref } = await serve(t, { [callback]: stream }, options);
    const peer = await connect(t, url);
    const exited = exitOf(ref.connections()[0]);
    peer.close();
    assert.deepEqual([await exited, failures], [{ type: 'normal' }, [true]]);
  });
}
