// A program on Bun and on Deno, with its peers on Node.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { GREETER, launch } from '../support/cli.js';
import { connect, upstream } from '../support/peers.js';
import { certificate, needsProgram, signedBy } from '../support/programs.js';
import { BUN, DENO, needsTool, project } from '../support/tools.js';

const CLI = 'node_modules/sockvisor/dist/src/cli/main.js';

const MAIN = `
  import { readFileSync } from 'node:fs';
  import { createServer } from 'node:http';
  import { client, server, start, supervisor } from 'sockvisor';
  const { url, ...files } = JSON.parse(process.argv[2]);
  const [key, cert, ca] = [files.key, files.cert, files.ca].map((file) => readFileSync(file));
  const handler = {
    init: () => ({ count: 0 }),
    message(conn, data) {
      conn.state.count++;
      if (data === 'throw') throw new Error('bug');
      if (data === 'reject') return void Promise.reject(new Error('stray'));
      if (data === 'timer') return void setTimeout(TIMER(() => { throw new Error('late'); }));
      conn.send(data);
    },
  };
  const http = createServer((_, response) => response.end('own'));
  await new Promise((resolve) => http.listen(0, '127.0.0.1', resolve));
  const authenticate = ({ certificate }) => ({ user: certificate.subject.CN });
  const children = [
    server({ id: 'plain', name: 'plain', port: 0, compression: true, maxMessageSize: 2 ** 24, handler }),
    server({ id: 'secure', name: 'secure', port: 0, tls: { key, cert, ca, requestCert: true },
      handler: { authenticate, message: (conn) => conn.send(conn.user) } }),
    server({ id: 'mounted', name: 'mounted', server: http, path: '/live', handler }),
    client({ id: 'feed', url, tls: { ca }, http2: 'prefer', reconnect: { minDelay: 5 }, handler }),
  ];
  const app = await start(supervisor({ id: 'app', children }), { console: true });
  process.once('SIGTERM', () => app.stop().then(() => http.close()));
  console.log(JSON.stringify({ urls: ['plain', 'secure', 'mounted'].map((name) => app.ref(name).address().url) }));`;

const REFUSALS = `
  import { readFileSync } from 'node:fs';
  import { client, server, start } from 'sockvisor';
  const { url, ...files } = JSON.parse(process.argv[2]);
  const [key, cert, ca] = [files.key, files.cert, files.ca].map((file) => readFileSync(file));
  const dialling = { id: 'c', url, handler: {}, waitForOpen: true, reconnect: false };
  for (const spec of [
    server({ id: 's', port: 0, tls: { key, cert }, http2: true, handler: {} }),
    client({ ...dialling, http2: 'require' }),
    server({ id: 's', port: 0, tls: { key, cert: ca }, handler: {} }),
    client(dialling),
    client({ ...dialling, tls: { ca, servername: 'other.test' } }),
  ]) {
    console.log(await start(spec, { logger: false }).then((app) => app.stop(), (error) => error.message));
  }`;

for (const [name, binary, flags] of [
  ['Bun', BUN, []],
  ['Deno', DENO, ['run', '-A']],
]) {
  const needed = { ...needsTool(binary), ...needsProgram('openssl') };

  function projectOn(t, files) {
    const space = project(t, { 'package.json': '{ "type": "module" }', ...files });
    const run = (...args) => launch(t, binary, [...flags, ...args], space);
    async function cli(args, input = '') {
      const child = run(CLI, ...args.split(' '));
      child.stdin.end(input);
      return { code: await child.exited, out: [...child.lines.items, ...child.complaints.items].join('\n') };
    }
    return { run, cli, cliOnNode: space.cli };
  }

  async function secured(t) {
    const ca = certificate(t, 'authority');
    const own = signedBy(t, ca, 'own');
    const feed = await upstream(t, undefined, { tls: own });
    const argument = JSON.stringify({ url: feed.url, key: own.keyFile, cert: own.certFile, ca: ca.certFile });
    return { ca, feed, argument };
  }

  test(`on ${name}, sockvisor/ws exports what ws does, but for its server`, needed, async (t) => {
    const program = `import * as ours from 'sockvisor/ws'; import * as ws from 'ws';
      console.log(Object.keys({ ...ours, ...ws }).filter((key) => ours[key] !== ws[key]).join());`;
    assert.equal(
      await projectOn(t, { 'main.js': program })
        .run('main.js')
        .said(/Server/),
      'WebSocketServer',
    );
  });

  test(`on ${name}, a program serves, dials, contains faults, swaps and stops`, needed, async (t) => {
    const { ca, feed, argument } = await secured(t);
    const { run, cliOnNode } = projectOn(t, {
      'main.ts': MAIN.replace('TIMER', name === 'Deno' ? 'conn.bind' : ''),
      'v2.ts': GREETER['v2.ts'],
    });
    const main = run('main.ts', argument);
    const [plain, secure, mounted] = JSON.parse(await main.said(/"urls"/)).urls;

    const peer = await connect(t, plain);
    assert.match(peer.extensions, /permessage-deflate/);
    const [text, bytes] = ['é'.repeat(50_000), randomBytes(6_000_000)];
    assert.equal(await peer.ask(text), text);
    assert.ok(bytes.equals(await (await connect(t, plain, { perMessageDeflate: false })).ask(bytes)));
    assert.equal(await (await connect(t, mounted)).ask('hi'), 'hi');

    const ann = signedBy(t, ca, 'ann');
    assert.equal(await (await connect(t, secure, { ca: ca.cert, key: ann.key, cert: ann.cert })).ask('who'), 'ann');
    const { key, cert } = certificate(t, 'stranger');
    for (const identity of [{}, { key, cert }]) await assert.rejects(connect(t, secure, { ca: ca.cert, ...identity }));

    (await feed.peers.next()).terminate();
    const redialled = await feed.peers.next();
    assert.equal(await redialled.ask('tick'), 'tick');

    for (const fault of ['throw', 'reject', 'timer']) {
      const victim = await connect(t, plain);
      victim.send(fault);
      assert.equal((await victim.closed).code, 1011, fault);
    }

    assertHas(await cliOnNode('swap plain v2.ts'), { code: 0 });
    assert.equal(await peer.ask('hi'), 'two 2');

    main.kill('SIGTERM');
    assertHas(await Promise.all([peer.closed, redialled.closed, main.exited]), [{ code: 1001 }, { code: 1001 }, 0]);
  });

  test(`on ${name}, the command line runs a tree, attaches to it and swaps it`, needed, async (t) => {
    const { run, cli } = projectOn(t, GREETER);
    const app = run(CLI, 'run', 'app.ts');
    const peer = await connect(t, JSON.parse(await app.said(/"event":"ready"/)).addresses[0]);
    assert.equal(await peer.ask('hi'), 'hello 1');

    const session = [
      [`const { n = 1, rest: [m] } = await app.ref('/app/job').call({ rest: [2] })`, /^undefined$/],
      ['function twice(x) { return 2 * x; }; class Box { size = twice(n + m) }', /^undefined$/],
      ['const n = 4; [\nnew Box().size,\n]', /^\[ 12 \]$/],
      ['nobody', /ReferenceError/],
      ['1 +* 2', /SyntaxError/],
      ['for (;;);', /cut off/],
      [`await 0; app.ref('greeter').trace(undefined, { types: ['in'] }); 'tracing'`, /^'tracing'$/],
    ];
    const repl = run(CLI, 'attach');
    for (const [line, outcome] of session) {
      repl.stdin.write(`${line}\n`);
      assert.match(await Promise.race([repl.lines.next(), repl.exited]), outcome);
    }
    repl.stdin.write(`await 0; void app.ref('nobody').status(); await new Promise((r) => setTimeout(r)); 'alive'\n`);
    await repl.said(/^'alive'$/);
    await peer.ask('knock');
    await repl.said(/in {4}text 5 B knock/);
    repl.stdin.end();
    assert.equal(await repl.exited, 1);

    assertHas(await cli('swap greeter v2.ts'), { code: 0 });
    assert.equal(await peer.ask('hi'), 'two 3');
    app.kill('SIGTERM');
    assertHas([await peer.closed, await app.exited], [{ code: 1001 }, 0]);
  });

  test(`on ${name}, HTTP/2, a mismatched key and an untrusted server are refused`, needed, async (t) => {
    const { argument } = await secured(t);
    const main = projectOn(t, { 'main.ts': REFUSALS }).run('main.ts', argument);
    assert.equal(await main.exited, 0, main.complaints.items.join('\n'));
    const http2 = new RegExp(`HTTP/2 need Node.*${name}`);
    assertHas(main.lines.items, [http2, http2, /tls\.key is not the key of tls\.cert/, /tls\.ca/, /tls\.servername/]);
  });
}
