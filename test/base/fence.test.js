// Each test runs a program on a copy of a library in which a private name has changed.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { launch, ROOT, workspace } from '../support/cli.js';

async function runWith(t, library, [name, newName], program, env = { SOCKVISOR_NO_FAST_PATHS: '' }) {
  const space = workspace(t, { 'main.mjs': program });
  const modules = join(space.cwd, 'node_modules');
  mkdirSync(modules);
  for (const part of ['package.json', 'dist']) {
    cpSync(join(ROOT, part), join(modules, 'sockvisor', part), { recursive: true });
  }
  for (const each of readdirSync(join(ROOT, 'node_modules'))) {
    if (each !== library) symlinkSync(join(ROOT, 'node_modules', each), join(modules, each));
  }
  const copy = join(modules, library);
  cpSync(join(ROOT, 'node_modules', library), copy, { recursive: true });
  const scripts = readdirSync(copy, { recursive: true }).filter((file) => /\.[cm]?js$/.test(file));
  const changed = scripts.filter((file) => {
    const [path, text] = [join(copy, file), readFileSync(join(copy, file), 'utf8')];
    writeFileSync(path, text.replaceAll(name, newName));
    return text.includes(name);
  });
  assert.notDeepEqual(changed, [], `${library} has no ${name}`);
  const child = launch(t, process.execPath, ['main.mjs'], { cwd: space.cwd, env: { ...space.env, ...env } });
  const code = await child.exited;
  const warnings = child.complaints.items.filter((line) => line.includes('[SOCKVISOR_INTERNALS]'));
  return { code, out: child.lines.items, err: child.complaints.items.join('\n'), warnings };
}

/** Two peers in turn each get back a short message, a long one and one in fragments. */
const ECHOES = `
  import { once } from 'node:events';
  import { server, start } from 'sockvisor';
  import { WebSocket } from 'ws';
  const app = await start(server({ id: 'echo', port: 0, handler: { message: (conn, data) => conn.send(data) } }), { logger: false });
  for (let n = 0; n < 2; n++) {
    const peer = new WebSocket(app.ref('/echo').address().url);
    await once(peer, 'open');
    for (const parts of [['hi'], ['é'.repeat(200_000)], ['a', 'b']]) {
      parts.forEach((part, at) => peer.send(part, { fin: at === parts.length - 1 }));
      console.log(String((await once(peer, 'message'))[0]) === parts.join(''));
    }
  }
  await app.stop();`;
const ALL_ECHOED = Array(6).fill('true');

for (const field of ['_buffers', '_fragmented', '_payloadLength', '_mask', 'getInfo']) {
  test(`with ${field} of ws's parser renamed, messages arrive, and it is said once`, async (t) => {
    const { code, out, err, warnings } = await runWith(t, 'ws', [field, `${field}2`], ECHOES);
    assert.deepEqual([code, out, warnings.length], [0, ALL_ECHOED, 1], err);
    assert.match(warnings[0], /ws's parser is not as sockvisor expects, so it takes a slower, public path/);
  });
}

for (const name of ["'conclude'", 'options.isServer', 'options.maxPayload']) {
  test(`with ${name} of ws's parser renamed, sockvisor refuses to load, and names the version`, async (t) => {
    const program = `await import('sockvisor').catch(({ code, message }) => console.log(code, message));`;
    const { out } = await runWith(t, 'ws', [name, name.replace(/\w\b(?!\.)/, '$&2')], program);
    assert.match(out[0], /^UNSUPPORTED sockvisor needs ws \d/);
  });
}

test('with the fast paths off, the same change goes unnoticed', async (t) => {
  const env = { SOCKVISOR_NO_FAST_PATHS: '1' };
  const { code, out, warnings } = await runWith(t, 'ws', ['_buffers', '_chunks'], ECHOES, env);
  assert.deepEqual([code, out, warnings], [0, ALL_ECHOED, []]);
});

test('with a field of an XState actor renamed, processes run, and it is said once', async (t) => {
  const { code, out, err, warnings } = await runWith(t, 'xstate', ['_deferred', '_later'], ECHOES);
  assert.deepEqual([code, out, warnings.length], [0, ALL_ECHOED, 1], err);
});

test('actor() refuses to start on an xstate that it cannot swap, and names the version', async (t) => {
  const program = `
    import { actor, start } from 'sockvisor';
    import { createMachine } from 'xstate';
    await start(actor({ id: 'a', logic: createMachine({}) }), { logger: false }).catch(({ message }) => console.log(message));`;
  const { out } = await runWith(t, 'xstate', ['_relay', '_pass'], program);
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  assert.match(out[0], new RegExp(`actor\\(\\) needs xstate ${/^~(\d+\.\d+)/.exec(dependencies.xstate)[1]},`));
});

test('compression is refused by name, wherever its spec stands in the tree', async (t) => {
  const program = `
    import { client, pool, server, start, supervisor } from 'sockvisor';
    const [common, url] = [{ id: 'c', handler: {}, compression: true }, 'ws://127.0.0.1:1'];
    for (const spec of [server({ ...common, port: 0 }), client({ ...common, url }), pool({ id: 'p', size: 1, client: { ...common, url } })])
      await start(supervisor({ id: 'app', children: [spec] })).catch(({ code, message }) => console.log(code, message));`;
  const { code, out } = await runWith(t, 'ws', ['decompress', 'inflateIt'], program);
  assert.deepEqual(
    [code, out.map((line) => /^UNSUPPORTED compression needs ws \d/.test(line))],
    [0, [true, true, true]],
  );
});

test('sockvisor/ws refuses to make a server on a ws whose frames it cannot see, and names the version', async (t) => {
  const program = `
    import { WebSocketServer } from 'sockvisor/ws';
    try { new WebSocketServer({ port: 0 }); } catch ({ code, message }) { console.log(code, message); }`;
  const { code, out } = await runWith(t, 'ws', ['sendFrame', 'writeFrame'], program);
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  assert.equal(code, 0);
  assert.match(out[0], new RegExp(`^UNSUPPORTED sockvisor/ws needs ws ${/^~(\d+\.\d+)/.exec(dependencies.ws)[1]},`));
});

test("with pino's symbols renamed, a logger that throws still crashes nothing, and it is said once", async (t) => {
  const program = `
    import { pino } from 'pino';
    import { start, worker } from 'sockvisor';
    for (let n = 0; n < 2; n++) {
      const logger = pino({}, { write(line) { console.log(JSON.parse(line).msg); throw new Error('disk full'); } });
      const app = await start(worker({ id: 'w', handler: { call: (self) => (self.log.child({}).info('logged'), 'lives') } }), { logger });
      console.log(await app.ref('/w').call());
      await app.stop();
    }`;
  const { code, out, err, warnings } = await runWith(t, 'pino', ["'pino.write'", "'pino.emit'"], program);
  assert.deepEqual([code, out, warnings.length], [0, ['logged', 'lives', 'logged', 'lives'], 1], err);
});
