// Node's hardening flags, and mistakes that would otherwise go unnoticed.
import assert from 'node:assert/strict';
import { chmodSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { redis } from 'sockvisor/redis';
import { dial, run, serve } from '../support/app.js';
import { launch, ROOT } from '../support/cli.js';
import { nodeAt } from '../support/nodes.js';
import { connect, upstream } from '../support/peers.js';
import { scratch } from '../support/programs.js';

async function outcomeOf(t, flags, code, env, node = process.execPath) {
  const program = `import { server, start, worker } from 'sockvisor'; ${code}`;
  const options = { cwd: ROOT, env: { ...process.env, ...env } };
  const child = launch(t, node, [...flags, '--input-type=module', '--eval', program], options);
  return { code: await child.exited, out: child.lines.items.join('\n'), err: child.complaints.items.join('\n') };
}

/** It blocks the event loop for longer and longer, until the watchdog has written. */
const STALLING = `
  const app = await start(worker({ id: 'w', handler: {} }), { stallAfter: 40 });
  for (let ms = 200; ms <= 1600; ms *= 2) {
    await new Promise((resolve) => setTimeout(resolve, 50));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  }
  await app.stop();
  console.log('stopped');`;
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

for (const [flags, said, { path, needed } = { needed: {} }] of [
  [[PERMISSION, '--allow-fs-read=*', '--allow-worker'], /blocked for over 40 ms. Node's permission model/],
  // Before Node 22.9, pino itself cannot start under it.
  [['--frozen-intrinsics'], /blocked for over 40 ms/, nodeAt('24')],
]) {
  test(`under ${flags[0]}, a stall is reported and the app stops`, needed, async (t) => {
    const { code, out, err } = await outcomeOf(t, flags, STALLING, {}, path);
    assert.deepEqual([code, out], [0, 'stopped'], err);
    assert.match(err, said);
  });
}

test('a temporary folder that cannot be written to names the setting', async (t) => {
  const temporary = scratch(t);
  const uid = process.getuid() || 65_534;
  const own = join(temporary, `sockvisor-${uid}`);
  chmodSync(join(temporary, '..'), 0o755);
  // Root may write anywhere, so it gives that up once everything is loaded.
  const program = (prepare) => `
    const { privateFolder } = await import('./dist/src/base/private-folder.js');
    const fs = await import('node:fs');
    ${prepare};
    if (process.getuid() === 0) process.setuid(${uid});
    try { privateFolder(); } catch ({ message }) { console.log(message); }`;
  chmodSync(temporary, 0o555);
  assert.match((await outcomeOf(t, [], program(''), { SOCKVISOR_DIR: own })).out, /cannot be made.*set SOCKVISOR_DIR/);
  chmodSync(temporary, 0o755);
  mkdirSync(own, 0o500);
  const chown = `fs.chownSync(process.env.SOCKVISOR_DIR, ${uid}, -1)`;
  assert.match(
    (await outcomeOf(t, [], program(chown), { SOCKVISOR_DIR: own })).out,
    /cannot be written to.*set SOCKVISOR_DIR/,
  );
});

test("supervise's options beside it get one warning each, and the server runs as ws's would", async (t) => {
  const { code, err } = await outcomeOf(
    t,
    [],
    `
    const { WebSocketServer } = await import('sockvisor/ws');
    for (const _ of [1, 2]) new WebSocketServer({ noServer: true, heartbeat: { interval: 5 }, maxConnections: 5, logger: console, supervise: { console: false } }).close();`,
  );
  assert.equal(code, 0);
  assert.deepEqual(err.match(/\w+(?= has no effect here. Put it inside supervise)/g), ['heartbeat', 'maxConnections']);
});

test('redis({ host, port }) is refused, unless that is the server that it would use anyway', () => {
  for (const options of [{ host: 'cache.example' }, { host: 'localhost', port: 6380 }, { path: '/run/redis' }]) {
    assert.throws(() => redis(options), { code: 'INVALID_ARGUMENT', message: /is not an option. Give url/ });
  }
  assert.equal(redis({ host: 'localhost', port: 6379 }).url, 'redis://127.0.0.1:6379');
});

test('a reason in place of a code is refused by reconnect, and warned of by close', async (t) => {
  const { ref } = await dial(t, (await upstream(t)).url);
  await ref.opened();
  assert.throws(() => ref.reconnect('stale'), { code: 'INVALID_ARGUMENT', message: /must be a close code/ });
  assert.equal(ref.connected, true);
  const { url, logs } = await serve(t, { open: (conn) => conn.close('go away') });
  assert.equal((await (await connect(t, url)).closed).code, 1011);
  assert.ok(await logs.find(({ msg }) => /close takes a code first/.test(msg)));
});

test('a Map or Set in presence data is refused by name', async (t) => {
  const { ref, app } = await run(t, {
    call: (self, meta) => new Promise((resolve) => resolve(self.track('r', meta))).catch((error) => error),
  });
  assert.match((await ref.call(new Map())).message, /it is a Map/);
  assert.match((await ref.call({ roles: new Set() })).message, /its roles is a Set/);
  assert.deepEqual(await app.presence('r'), []);
});
