// Set SEED and RUNS to search further than CI does.
import assert from 'node:assert/strict';
import test from 'node:test';
import { setImmediate, setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { client, json, pool, server, SockvisorError, start, supervisor, worker } from 'sockvisor';
import { runtimeOf } from '../../dist/src/app/app.js';
import { gate, until } from '../support/app.js';

const pauses = { none: () => {}, micro: async () => {}, turn: () => setImmediate(), timer: () => setTimeout(2) };
const pause = fc.constantFrom(...Object.keys(pauses));
const act = fc.oneof(
  { weight: 6, arbitrary: fc.constant('work') },
  fc.constantFrom('throw', 'stop', 'close', 'timer', 'publish'),
);

const plan = fc.record({
  strategy: fc.constantFrom('one_for_one', 'one_for_all', 'rest_for_one'),
  onCrash: fc.constantFrom('close', 'restart'),
  maxRestarts: fc.constantFrom(2, Infinity, Infinity),
  compression: fc.constantFrom(false, { threshold: 0 }),
  lifecycle: pause,
  steps: fc.array(
    fc.record({
      target: fc.constantFrom('job', 'ws', 'feed', 'feed', 'pool', 'peer', 'peer', 'inner'),
      verb: fc.oneof(
        { weight: 2, arbitrary: fc.constantFrom('cast', 'call', 'send', 'send', 'request') },
        fc.constantFrom(
          'kill',
          'stop',
          'suspend',
          'resume',
          'swap',
          'rollback',
          'reconnect',
          'getState',
          'opened',
          'checkout',
        ),
      ),
      act,
      inside: pause,
      after: pause,
    }),
    { minLength: 10, maxLength: 60, size: 'max' },
  ),
});

/** Handlers that note every broken promise in `faults`. */
function witness(lifecycle, faults) {
  const runs = new WeakMap();
  const seen = new Set();
  const signals = [];
  const callback = (name, body) => (self, argument) => {
    if (name === 'init') runs.set(self, { last: {}, inside: runs.get(self)?.inside });
    const run = runs.get(self);
    const expect = (held, what) => held || faults.push(`${self.path}: ${name} ${what}`);
    expect(!run.inside, `began inside ${run.inside}`);
    expect(!run.terminated, 'came after terminate');
    if (name === 'open' || name === 'close') expect(Boolean(run.open) === (name === 'close'), 'came out of turn');
    Object.assign(
      run,
      { inside: name, terminated: name === 'terminate' },
      /open|close/.test(name) && { open: name === 'open' },
    );
    const done = () => void (run.inside = undefined);
    try {
      const result = body(self, argument, run, expect);
      return result ? result.finally(done) : done();
    } catch (error) {
      done();
      throw error;
    }
  };
  const numbered = (name) =>
    callback(name, (self, { n, act, inside, verb }, run, expect) => {
      if (n === undefined) return;
      const key = `${n} ${self.path}`;
      expect(!seen.has(key) && n > (run.last[name] ?? -1), `got ${n} twice or out of order`);
      seen.add(key);
      run.last[name] = n;
      const finish = () => {
        if (act === 'throw') throw new Error('planned');
        if (act === 'stop') self.stop();
        if (act === 'close') self.close?.();
        if (act === 'timer') self.every(1);
        if (act === 'publish') self.publish('all', {});
        if (verb === 'request') self.send?.({ reply: n });
      };
      return inside === 'none' ? finish() : pauses[inside]().then(finish);
    });
  const slow = (name) => callback(name, pauses[lifecycle]);
  const shared = () => ({
    init: callback('init', (self) => (self.join('all'), signals.push(self.signal), pauses[lifecycle]())),
    cast: numbered('cast'),
    call: numbered('call'),
    info: slow('info'),
    terminate: slow('terminate'),
  });
  const linked = () => ({
    ...shared(),
    codec: json(),
    message: numbered('message'),
    open: slow('open'),
    close: slow('close'),
  });
  return { shared, linked, signals };
}

async function play({ strategy, onCrash, maxRestarts, compression, lifecycle, steps }) {
  const faults = [];
  const { shared, linked, signals } = witness(lifecycle, faults);
  const ready = gate();
  const url = async () => (await ready).ref('ws').address().url;
  const link = { onCrash, compression, closeTimeout: 100 };
  const dialling = { ...link, url, handler: linked(), restart: 'permanent', reconnect: { minDelay: 1, maxDelay: 5 } };
  const named = (id) => ({ id, name: id });
  const inner = [
    worker({ ...named('job'), handler: shared() }),
    client({ ...named('feed'), ...dialling, queue: { max: 5 } }),
  ];
  const children = [
    server({ ...named('ws'), ...link, port: 0, handler: linked() }),
    supervisor({ ...named('inner'), strategy, maxRestarts, children: inner }),
    pool({ ...named('pool'), size: 2, overflow: 1, client: dialling }),
  ];
  const app = await start(supervisor({ id: 'app', strategy, maxRestarts, children }), { logger: false });
  ready.open(app);
  await app.ref('feed').opened();

  const pending = new Set();
  const wait = { timeout: 60_000 };
  for (const [n, { target, verb, act, inside, after }] of steps.entries()) {
    const message = { n, act, inside, verb };
    const args =
      {
        swap: [target === 'job' ? shared() : linked()],
        request: [message, { ...wait, match: ({ reply }) => reply === n }],
        checkout: [pauses[inside], wait],
      }[verb] ?? (/cast|call|send/.test(verb) ? [message, verb === 'call' ? wait : undefined] : []);
    const ref = () => (target === 'peer' ? app.ref('ws').connections().at(-1) : app.ref(target));
    const name = `${n} ${verb} ${target}`;
    pending.add(name);
    new Promise((resolve) => resolve(ref()?.[verb](...args)))
      .catch((error) => error instanceof SockvisorError || faults.push(`${name}: ${error.stack}`))
      .finally(() => pending.delete(name));
    await pauses[after]();
  }

  await app.stop();
  const { names, rooms, lingering } = runtimeOf(app);
  const left = () => [...pending, ...process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind))];
  await until(() => left().length === 0, 3000).catch(() => assert.fail(`Left: ${left()}`));
  assert.deepEqual([faults, names.size, rooms.sizes().size, lingering.size], [[], 0, 0, 0]);
  assert.ok(signals.every(({ aborted }) => aborted));
}

// The runner fails a test on an unhandled rejection.
test('crashes, kills, suspends, swaps, redials and stops break no promise, in any order', async () => {
  const { SEED = 3, RUNS = 350 } = process.env;
  await fc.assert(fc.asyncProperty(plan, play), { seed: Number(SEED), numRuns: Number(RUNS), endOnFailure: true });
});

const IDS = ['a', 'b', 'c', 'd'];
const commanded = fc.record({
  strategy: fc.constantFrom('one_for_one', 'one_for_all', 'rest_for_one'),
  backoff: fc.constantFrom(false, { minDelay: 4, maxDelay: 4 }, { minDelay: 4, maxDelay: 4 }),
  lifecycle: pause,
  steps: fc.array(
    fc.tuple(
      fc.constantFrom(
        'kill',
        'kill',
        'crash',
        'failNextStart',
        'terminateChild',
        'restartChild',
        'cycle',
        'replace',
        'suspend',
      ),
      fc.constantFrom(...IDS),
      pause,
    ),
    { minLength: 3, maxLength: 25 },
  ),
});

/** Commands during backoffs, starts and stops. Afterwards a child is down only if a command put it down. */
async function command({ strategy, backoff, lifecycle, steps }) {
  const [failing, putDown, terminating] = [new Set(), new Set(), new Set()];
  const specOf = (id) =>
    worker({
      id,
      handler: {
        async init(self) {
          await pauses[lifecycle]();
          assert.ok(!failing.delete(id), 'planned');
          if (!self.signal.aborted) putDown.delete(id);
        },
        cast: () => assert.fail('planned'),
        terminate: pauses[lifecycle],
      },
    });
  const app = await start(
    supervisor({ id: 'app', strategy, backoff, maxRestarts: Infinity, children: IDS.map(specOf) }),
    { logger: false },
  );
  const root = app.ref('/app');
  const terminate = (id) => (
    terminating.add(id),
    root.terminateChild(id).then(() => (terminating.delete(id), putDown.add(id)))
  );
  // Its caller hears that it could not start, even if it was killed just as `init` returned, and it stays as it was.
  const restart = (id) => {
    const before = putDown.has(id);
    return root.restartChild(id).catch((error) => {
      if (error.code === 'START_FAILED' && (before || terminating.has(id))) putDown.add(id);
      throw error;
    });
  };
  const commands = {
    kill: (id) => app.ref(`/app/${id}`).kill(),
    crash: async (id) => app.ref(`/app/${id}`).cast(),
    failNextStart: async (id) => failing.add(id),
    terminateChild: terminate,
    restartChild: restart,
    cycle: (id) => terminate(id).then(() => restart(id)),
    replace: (id) =>
      terminate(id)
        .then(() => root.deleteChild(id))
        .then(() => root.startChild(specOf(id))),
    suspend: () => root.suspend().then(() => root.resume()),
  };
  try {
    const issued = [];
    for (const [verb, id, after] of steps) {
      issued.push(commands[verb](id).catch((error) => assert.ok(error instanceof SockvisorError, error)));
      await pauses[after]();
    }
    await Promise.all(issued);
    const stranded = () => root.children().filter(({ id, phase }) => phase !== 'running' && !putDown.has(id));
    await until(async () => (await root.getState(), stranded().length === 0), 3000).catch(() =>
      assert.deepEqual(stranded(), []),
    );
  } finally {
    await app.stop();
  }
}

test('whatever commands come during backoffs, starts and stops, no child is stranded', async () => {
  const { SEED = 3, RUNS = 300 } = process.env;
  await fc.assert(fc.asyncProperty(commanded, command), {
    seed: Number(SEED),
    numRuns: Number(RUNS),
    endOnFailure: true,
  });
});
