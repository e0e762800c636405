// Random swaps, trials, rollbacks, crashes, slow callbacks and arrivals, against what the manual says of each.
import assert from 'node:assert/strict';
import test from 'node:test';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { exitOf, gate, serve } from '../support/app.js';
import { connect } from '../support/peers.js';

const pick = fc.nat(9);
const crashes = fc.option(fc.nat(1), { nil: undefined, freq: 4 });
const step = (type, fields, weight = 1) => ({ weight, arbitrary: fc.record({ type: fc.constant(type), ...fields }) });
const steps = fc.array(
  fc.oneof(
    step('swap', { crashes }, 2),
    step('trial', { crashes, picks: fc.array(pick, { minLength: 1, maxLength: 3 }) }, 2),
    step('promote', {}),
    step('rollback', {}),
    step('crash', { pick }, 4),
    step('arrive', {}, 3),
    step('hold', { pick }, 2),
    step('release', { pick }, 2),
  ),
  { maxLength: 50, size: 'max' },
);

/** Versions are numbers. It shares nothing with the code under test. */
class Model {
  current = 0;
  previous = undefined;
  /** The crashes that each armed version has left. */
  allowed = new Map();
  trials = new Set();
  rejected = new Set();
  conns = [];
  /** Requests in order. Only the first is under way. */
  queue = [];

  crash(conn) {
    const { version } = conn;
    this.conns = this.conns.filter((other) => other !== conn);
    if (!this.allowed.has(version)) return;
    this.allowed.set(version, this.allowed.get(version) - 1);
    if (this.allowed.get(version) >= 0) return;
    this.allowed.delete(version);
    this.trials.delete(version);
    this.rejected.add(version);
    if (version === this.current) [this.current, this.previous] = [this.previous, undefined];
    this.queue.push({ type: 'retreat', needed: true });
  }

  release(conn) {
    conn.busy = undefined;
    // One that a request waits for takes its next step only after that.
    if (conn.recalled && !this.queue[0]?.awaits?.has(conn)) this.recall(conn);
  }

  recall(conn) {
    conn.recalled = Boolean(conn.busy);
    if (!conn.busy && this.rejected.has(conn.version)) conn.version = this.current;
  }

  settle() {
    while (this.queue.length > 0 && this.attempt(this.queue[0])) {
      this.queue.shift();
      for (const conn of this.conns) if (conn.recalled) this.recall(conn);
    }
  }

  attempt(request) {
    const { type, crashes } = request;
    if (type === 'retreat') {
      for (const conn of this.conns) if (this.rejected.has(conn.version)) this.recall(conn);
      return true;
    }
    if (type === 'rollback') {
      const mixed =
        this.trials.size > 0 ||
        this.queue.some((each) => each.needed) ||
        this.conns.some((conn) => conn.version !== this.current);
      request.back ??= !mixed && (this.previous ?? 'nothing');
      if (request.back === 'nothing') return (request.outcome = 'refused');
    }
    const version = type === 'rollback' ? (request.back === false ? this.current : request.back) : request.version;
    const waiting = (request.awaits ??= new Set());
    if (this.conns.some((conn) => waiting.has(conn) && conn.busy)) return false;
    if (this.rejected.has(version)) return (request.outcome = 'refused');
    const targets = this.conns.filter((conn) => conn.version !== version && (request.chosen?.includes(conn) ?? true));
    for (const conn of targets) if (conn.busy) waiting.add(conn);
    if (targets.some((conn) => conn.busy)) return false;

    for (const conn of targets) conn.version = version;
    if (crashes !== undefined) this.allowed.set(version, crashes);
    if (type === 'trial') {
      this.trials = new Set([
        version,
        ...this.conns.map((conn) => conn.version).filter((each) => this.trials.has(each)),
      ]);
    } else {
      if (version !== this.current) this.previous = type === 'rollback' ? undefined : this.current;
      this.current = version;
      this.trials.clear();
      for (const each of this.queue) each.needed = false;
    }
    for (const armed of this.allowed.keys())
      if (armed !== this.current && !this.trials.has(armed)) this.allowed.delete(armed);
    request.outcome = version;
    return true;
  }
}

async function play(t, script, seen) {
  const handlers = [];
  const make = () =>
    handlers.push({
      version: handlers.length,
      init() {
        return { of: this.version };
      },
      migrate(state, from) {
        assert.equal(state.of, from);
        return { of: this.version };
      },
      cast: (_, run) => run(),
    }) - 1;
  const { app, ref, url } = await serve(t, handlers[make()]);
  const model = new Model();
  const requests = [];

  function request(fields, begin) {
    const entry = { ...fields };
    const { crashes } = fields;
    const options = { timeout: Infinity, rollbackAfter: crashes === undefined ? undefined : { crashes, period: 1e9 } };
    begin(options).then(
      ({ version }) => (entry.actual = version),
      () => (entry.actual = 'refused'),
    );
    requests.push(entry);
    model.queue.push(entry);
  }

  const acts = {
    swap: ({ crashes }, version = make()) =>
      request({ type: 'swap', version, crashes }, (options) => ref.swap(handlers[version], options)),
    promote: () => model.trials.size > 0 && acts.swap({}, [...model.trials][0]),
    trial({ crashes, picks }) {
      const [version, chosen] = [make(), picks.map((index) => model.conns[index % model.conns.length])];
      const where = ({ path }) => chosen.some((conn) => conn?.ref.path === path);
      request({ type: 'trial', version, crashes, chosen }, (options) =>
        ref.swap(handlers[version], { ...options, where }),
      );
    },
    rollback: () => request({ type: 'rollback' }, () => ref.rollback({ timeout: Infinity })),
    async arrive() {
      // A swap that has waited twice holds newcomers, whose start this would wait for.
      if (model.queue.length > 0) return;
      await connect(t, url);
      model.conns.push({ ref: ref.connections().at(-1), version: model.current });
    },
    async crash(_, conn) {
      if (!conn) return;
      await Promise.all([exitOf(conn.ref), conn.ref.cast(() => assert.fail('planned'))]);
      if (model.allowed.get(conn.version) === 0)
        seen.add(
          model.queue.length > 0 ? 'trip in a wait' : conn.version === model.current ? 'trip' : 'trip of a trial',
        );
      model.crash(conn);
    },
    hold: (_, conn) =>
      conn?.ref.cast(
        (
          (busy) => () =>
            busy
        )((conn.busy = gate())),
      ),
    release({ pick }) {
      const busy = model.conns.filter((conn) => conn.busy);
      const conn = busy[pick % busy.length];
      if (conn) (conn.busy.open(), model.release(conn));
    },
  };

  const ending = Array(10).fill({ type: 'release', pick: 0 });
  for (const action of [...Array(4).fill({ type: 'arrive' }), ...script, ...ending]) {
    const free = model.conns.filter((conn) => !conn.busy && !model.queue[0]?.awaits?.has(conn));
    await acts[action.type](action, action.type === 'swap' ? undefined : free[action.pick % free.length]);
    await setImmediate();
    model.settle();
    const actual = await Promise.all(model.conns.map(async (conn) => (await conn.ref.status()).version));
    assert.deepEqual(
      [(await ref.status()).version, actual, requests.map((each) => each.actual)],
      [model.current, model.conns.map(({ version }) => version), requests.map((each) => each.outcome)],
    );
  }
  assert.deepEqual(model.queue, []);
  await app.stop();
}

test('after any run of swaps, trials, rollbacks, crashes and arrivals, each process runs what it should', async (t) => {
  const seen = new Set();
  const numRuns = Number(process.env.RUNS ?? 100);
  await fc.assert(
    fc.asyncProperty(steps, (script) => play(t, script, seen)),
    { seed: 15, numRuns },
  );
  assert.deepEqual([...seen].sort(), ['trip', 'trip in a wait', 'trip of a trial']);
});
