import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent } from 'node:http';
import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { setTimeout as pause } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { launch, ROOT, workspace } from '../support/cli.js';
import { assertHas, until } from '../support/app.js';
import { crowd } from '../support/http2.js';
import { connect, fetched, HANDSHAKE, tcp } from '../support/peers.js';
import { appFile, handlerFile, isAlive, knocking, pidsIn, runNodes, visitor } from '../support/primary.js';
import { certificate } from '../support/programs.js';

test('a reload brings new code and specs, closes old peers with 1012, and refuses no handshake', async (t) => {
  const slowly = `authenticate: async () => (await new Promise((resolve) => setTimeout(resolve, 50)), { user: 'u' }),`;
  const app = await runNodes(t, {
    files: { 'app.ts': appFile('handshakeTimeout: 120_000'), 'handler.ts': handlerFile(1, slowly) },
  });
  const peers = await app.peers();
  const agent = new Agent({ keepAlive: true });
  t.after(() => agent.destroy());
  await fetched(app.port, '/health', { agent });
  const hesitant = await tcp(t, app.port);
  const stopKnocking = knocking(t, app.url);

  app.write('handler.ts', handlerFile(2, slowly));
  app.write('app.ts', appFile(`ready: '/new'`));
  const reloading = app.cli('reload');
  await until(async () => (await pause(50), await app.visit()).who.version === 2);
  // It was accepted by an old node, which has waited for it.
  hesitant.write(HANDSHAKE);
  assert.match(String(await hesitant.chunks.next()), /^HTTP\/1.1 101/);
  hesitant.destroy();
  assertHas(await reloading, { code: 0, out: 'Reloaded 2 nodes.' });

  for (const { closed, who } of peers) assert.deepEqual([(await closed).code, isAlive(who.pid)], [1012, false]);
  const { answers, failures } = await stopKnocking();
  assert.deepEqual(failures, []);
  assert.deepEqual(
    answers.filter(({ version, code }) => !version && code !== 1012),
    [],
  );
  assert.deepEqual(await fetched(app.port, '/new', { agent }), { status: 200, body: 'ok\n' });
  const peer = await app.visit();
  await until(async () => (await peer.order({ leader: true })).leader);
  assert.deepEqual(app.logs({ event: 'node_exit' }), []);
});

test('code that does not start, on any node, leaves the old nodes and their peers as they were', async (t) => {
  const app = await runNodes(t);
  const peers = await app.peers();
  for (const [top, why] of [
    ['const = ;', /did not load: .* at app\.ts:4/],
    [`throw new Error('at the top');`, /it threw "at the top" at app\.ts:4/],
    [`if (process.env.SOCKVISOR_NODE === '2') process.exit(3);`, /Node 2 could not start: it exited with code 3/],
  ]) {
    app.write('app.ts', appFile('', top));
    const { code, err } = await app.cli('reload');
    assert.equal(code, 1);
    assert.match(err, /^Not reloaded, and the old nodes serve on\. /);
    assert.match(err, why);
  }
  for (const peer of peers) assert.equal((await peer.order()).pid, peer.who.pid);
  assert.deepEqual(
    pidsIn(app.primary.lines.items).filter(isAlive).sort(),
    [app.primary.pid, ...peers.map(({ who }) => who.pid)].sort(),
  );
});

test('SIGUSR2 reloads, and a second reload and a swap take their turns after it', async (t) => {
  const app = await runNodes(t, { nodes: 1, files: { 'v2.ts': handlerFile(2), 'v3.ts': handlerFile(3) } });
  await app.json('swap ws v2.ts');
  app.primary.kill('SIGUSR2');
  await app.logged({ event: 'reload' });
  app.primary.kill('SIGUSR2');
  assertHas(await app.json('swap ws v3.ts'), { version: 3 });
  await app.logged({ event: 'swap', version: 3 });
  const events = app.logs({}).flatMap(({ event }) => (/^(swap|reload)/.test(event) ? event : []));
  assert.deepEqual(events, ['swap', 'reload', 'reloaded', 'reload', 'reloaded', 'swap']);
  // The reload has run the files as they are, so the swap before it is gone.
  assertHas(await app.json('rollback ws'), { version: 1 });
});

test('TLS sessions resume on any node until a reload, which HTTP/2 peers see as 1012', async (t) => {
  const { key, cert } = certificate(t);
  const files = { 'app.ts': appFile(`http2: true, tls: ${JSON.stringify({ key: `${key}`, cert: `${cert}` })}`) };
  const app = await runNodes(t, { files, peerOptions: { ca: cert } });
  const dial = (session) => connectTls({ port: app.port, host: '127.0.0.1', ca: cert, session });
  const first = dial();
  const [session] = await once(first, 'session');
  first.destroy();
  async function resumes() {
    const socket = dial(session);
    await once(socket, 'secureConnect');
    return [socket.isSessionReused(), socket.destroy()][0];
  }
  assert.deepEqual([await resumes(), await resumes()], [true, true]);

  const { opens, failures } = await crowd(t, 4, app.url, { tls: { ca: cert }, http2: 'require' });
  const stopKnocking = knocking(t, app.url, { ca: cert });
  assertHas(await app.cli('reload'), { code: 0 });
  await opens.reach(8);
  assert.deepEqual(
    failures.items.map(({ code }) => code),
    [1012, 1012, 1012, 1012],
  );
  assert.deepEqual((await stopKnocking()).failures, []);
  assert.equal(await resumes(), false);
});

test('a file that calls start itself, on its own HTTP server, reloads and cleans up as it would alone', async (t) => {
  const program = `
    import { createServer } from 'node:http';
    import { server, start } from 'sockvisor';
    import handler from './handler.js';
    const http = createServer((_, response) => response.end('page'));
    process.once('SIGTERM', async () => {
      await new Promise((resolve) => setTimeout(resolve, 100));
      app.publish('all', '{"said":"goodbye"}');
      console.log('heard SIGTERM');
      await app.stop();
    });
    const app = await start(server({ id: 'ws', server: http, handler }), { console: true });
    setTimeout(() => http.listen(0, '127.0.0.1'), 300);
    await app.done;
    await new Promise((resolve) => setTimeout(resolve, 100));
    console.log('cleaned up');`;
  const files = { 'app.ts': program, 'v2.ts': handlerFile(2), 'circular.ts': `import './app.js'; export default {};` };
  const app = await runNodes(t, { files });
  const peers = await app.peers();
  assertHas(await app.json('swap ws v2.ts'), { version: 2 });
  assertHas(await app.cli('swap ws circular.ts'), {
    code: 1,
    err: /app\.ts starts the program, and would start it again/,
  });
  process.kill(peers[0].who.pid, 'SIGKILL');
  await app.logged({ event: 'node_started' });
  assertHas((await app.peers())[0].who, { version: 2 });

  const stopKnocking = knocking(t, app.url);
  assertHas(await app.cli('reload'), { code: 0 });
  assert.deepEqual((await stopKnocking()).failures, []);
  assert.deepEqual([(await peers[1].closed).code, peers[1].heard.at(-1)], [1012, 'goodbye']);
  for (const line of ['[1] heard SIGTERM', '[2] cleaned up']) assert.ok(app.primary.lines.items.includes(line), line);
  assert.equal((await fetched(app.port, '/')).body, 'page');
  assertHas(await app.cli('apps'), { out: 'app' });
});

test('a reload opens the ports of new servers, closes those of servers that have gone, and keeps a Unix socket', async (t) => {
  const tree = (...ids) => `
    import { server, supervisor } from 'sockvisor';
    const servers = ${JSON.stringify(ids)}.map((id) => server({ id, port: 0, handler: { open: (conn) => conn.send(id) } }));
    export default supervisor({ id: 'app', children: [server({ id: 'unix', socketPath: 'ws.sock', handler: {} }), ...servers,
      server({ id: 'abstract', socketPath: '\\0sockvisor-test-' + process.ppid, handler: {} })] });`;
  const app = await runNodes(t, { nodes: 1, files: { 'app.ts': tree('a', 'b') } });
  const [, a, b] = app.primary.addresses;
  app.write('app.ts', tree('b', 'c'));
  assertHas(await app.cli('reload'), { code: 0 });
  assert.equal(await (await connect(t, b)).messages.next(), 'b');
  assert.equal(await (await connect(t, (await app.json('status c')).address)).messages.next(), 'c');
  await assert.rejects(connect(t, a), { code: 'ECONNREFUSED' });
  await connect(t, `ws+unix:${join(app.cwd, 'ws.sock')}`);
});

test('reload, and --node, say what to do where the app is one process', async (t) => {
  const space = workspace(t);
  await space.run('echo');
  assertHas(await space.cli('reload'), { code: 1, err: /one process.*sockvisor run --nodes/ });
  assertHas(await space.cli('attach --node 1'), { code: 1, err: /one process/ });
});

test('with an HTTP server of its own, a node gets no peer before it has started, and answers what it has begun', async (t) => {
  const program = (top = '') => `
    import { createServer } from 'node:http';
    import { server, start, supervisor, worker } from 'sockvisor';
    import handler from './handler.js';
    const http = createServer((request, response) => {
      if (request.url !== '/slow') return response.writeHead(404).end();
      response.write('begun ');
      setTimeout(() => response.end('ended'), 4000);
    }).listen(0, '127.0.0.1');
    await start(supervisor({ id: 'app', children: [
      worker({ id: 'slow', handler: { init: () => new Promise((resolve) => setTimeout(resolve, 200)) } }),
      server({ id: 'ws', server: http, handler }),
    ] }));
    ${top}`;
  const app = await runNodes(t, { nodes: 1, files: { 'app.ts': program() } });
  const first = await app.visit();
  process.kill(first.who.pid, 'SIGKILL');
  await first.closed;
  const peer = await app.visit();

  app.write('app.ts', program(`await new Promise((resolve) => setTimeout(resolve, 400)); throw new Error('late');`));
  assertHas(await app.cli('reload'), { code: 1, err: /it threw "late"/ });
  app.write('app.ts', program());
  const pooled = await tcp(t, app.port);
  pooled.write('GET /slow HTTP/1.1\r\nHost: localhost\r\n\r\n');
  assert.match(String(await pooled.chunks.next()), /keep-alive/);
  app.primary.kill('SIGUSR2');
  // By the time that the node drains, a proxy has no connection to it on which a handshake could be refused.
  await Promise.all([pooled.gone, peer.closed]);
  assert.match(pooled.chunks.items.join(''), /ended/);
});

test('a reload follows a link to a new release, and the old one may then be deleted', async (t) => {
  const space = workspace(
    t,
    Object.fromEntries(
      [1, 2].flatMap((n) => [
        [`r${n}/app.ts`, appFile()],
        [`r${n}/handler.ts`, handlerFile(n)],
      ]),
    ),
  );
  const at = (path) => join(space.cwd, path);
  symlinkSync(join(ROOT, 'node_modules'), at('node_modules'));
  for (const release of ['r1', 'r2']) {
    mkdirSync(at(`${release}/node_modules/sockvisor`), { recursive: true });
    for (const part of ['dist', 'package.json'])
      cpSync(join(ROOT, part), at(`${release}/node_modules/sockvisor/${part}`), { recursive: true });
  }
  symlinkSync('r1', at('current'));
  const args = [at('current/node_modules/sockvisor/dist/src/cli/main.js'), 'run', at('current/app.ts'), '--nodes', '1'];
  const primary = launch(t, process.execPath, args, space);
  const [url] = JSON.parse(await primary.said(/"event":"ready"/)).addresses;
  rmSync(at('current'));
  symlinkSync('r2', at('current'));
  assertHas(await space.cli('reload'), { code: 0 });
  rmSync(at('r1'), { recursive: true });
  assertHas(await space.cli('reload'), { code: 0 });
  assert.equal((await visitor(t, url)).who.version, 2);
});
