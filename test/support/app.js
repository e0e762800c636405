import assert from 'node:assert/strict';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { client, server, start, supervisor, worker } from 'sockvisor';

/** A list that can be awaited: `await seen.next()`, `await seen.reach(3)`, `await seen.find(test)`. */
export function recorder() {
  const items = [];
  const waiters = new Set();
  let cursor = 0;
  const until = (ready) =>
    new Promise((resolve) => {
      const check = () => ready() && (waiters.delete(check), resolve());
      waiters.add(check);
      check();
    });
  return {
    items,
    push(item) {
      items.push(item);
      for (const check of waiters) check();
    },
    async next() {
      const index = cursor++;
      await until(() => items.length > index);
      return items[index];
    },
    reach: (count) => until(() => items.length >= count).then(() => items),
    find: (test) => until(() => items.some(test)).then(() => items.find(test)),
  };
}

/** A promise with its `open` function, for holding a callback until the test lets it go. */
export function gate() {
  let open;
  const promise = new Promise((resolve) => (open = resolve));
  return Object.assign(promise, { open });
}

export const never = () => new Promise(() => {});

/**
 * For a condition that no event announces. It looks once per turn of the event loop at first,
 * and then less and less often, so that a long wait leaves the CPU to other tests.
 */
export async function until(test, timeout = 20_000) {
  const began = performance.now();
  for (;;) {
    const result = await test();
    if (result) return result;
    const waited = performance.now() - began;
    if (waited > timeout) throw new Error(`Never true: ${test}`);
    await (waited < 20 ? setImmediate() : sleep(Math.min(waited / 20, 25)));
  }
}

/** Starts a spec, or an array of them under `/app`, and stops it after the test. `logs` records every line. */
export async function boot(t, spec, options) {
  const logs = recorder();
  const logger = pino({ level: 'debug' }, { write: (line) => logs.push(JSON.parse(line)) });
  const root = Array.isArray(spec) ? supervisor({ id: 'app', children: spec }) : spec;
  const app = await start(root, { logger, ...options });
  t.after(() => app.stop());
  return { app, logs, errors: () => logs.items.filter(({ level }) => level >= 50) };
}

/** A worker named `w`. */
export async function run(t, handler, options) {
  const booted = await boot(t, [worker({ id: 'w', name: 'w', handler, ...options })]);
  return { ...booted, ref: booted.app.ref('w') };
}

/** A server named `ws`, on a free port. */
export async function serve(t, handler, options) {
  const booted = await boot(t, [server({ id: 'ws', name: 'ws', port: 0, handler, ...options })]);
  const ref = booted.app.ref('ws');
  return { ...booted, ref, url: ref.address().url, port: ref.address().port };
}

/** A client named `feed`, which redials quickly. `events` records its trace from just after the start. */
export async function dial(t, url, handler = {}, options) {
  const reconnect = { minDelay: 5, maxDelay: 20 };
  const booted = await boot(t, [client({ id: 'feed', name: 'feed', url, handler, reconnect, ...options })]);
  const ref = booted.app.ref('feed');
  const events = recorder();
  ref.trace(events.push);
  return { ...booted, ref, events };
}

export const echo = { message: (conn, data) => void conn.send(data) };

/** Resolves with the exit reason of the process that runs now. */
export const exitOf = (ref) => new Promise((resolve) => ref.monitor(resolve));

/** As `deepEqual`, but an object may have more fields than expected, and a RegExp matches a string. */
export function assertHas(actual, expected) {
  const pick = (value, shape) => {
    if (shape instanceof RegExp) return typeof value === 'string' && shape.test(value) ? shape : value;
    if (Array.isArray(shape)) return Array.isArray(value) ? value.map((item, at) => pick(item, shape[at])) : value;
    if (shape?.constructor !== Object || Object(value) !== value) return value;
    return Object.fromEntries(Object.keys(shape).map((key) => [key, pick(value[key], shape[key])]));
  };
  assert.deepEqual(pick(actual, expected), expected);
}

/** A worker's handler that counts its casts, and keeps a secret out of its status. */
export const counter = {
  version: 1,
  init: () => ({ count: 0, password: 'hunter2' }),
  cast: (self) => self.state.count++,
  call: (self) => self.state.count,
  formatStatus: ({ count }) => ({ count }),
};

/** An echo server whose `closes` records why each connection closed. */
export async function limited(t, options, handler) {
  const closes = recorder();
  return { ...(await serve(t, { ...echo, close: (_, info) => closes.push(info), ...handler }, options)), closes };
}

export const upTo = (count) => Array.from({ length: count }, (_, n) => n);
