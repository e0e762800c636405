import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { needsTerminal, workspace } from '../support/cli.js';
import { connect, freePort, listen, upstream } from '../support/peers.js';
import { certificate, needsProgram } from '../support/programs.js';

for (const signal of ['SIGINT', 'SIGTERM']) {
  test(`relay prints its tree and page, fans out ticks, and stops cleanly on ${signal}`, async (t) => {
    const space = workspace(t);
    const app = await space.run('relay');
    const peer = await connect(t, app.url);
    assert.ok(JSON.parse(await peer.messages.next()).tick > 0);
    assert.match(await (await fetch(app.page)).text(), /sockvisor relay/);
    assert.match(
      app.complaints.items.join('\n'),
      /fanout {2}server {2}running[^]*feed {2}client[^]*The page is at http/,
    );
    app.kill(signal);
    assert.equal((await peer.closed).code, 1001);
    assert.equal(await app.exited, 0);
    assert.ok(app.lines.items.every((line) => JSON.parse(line).level === 30));
    assert.deepEqual(readdirSync(space.env.SOCKVISOR_DIR), []);
  });
}

test('relay starts while its upstream is down, and outlives all that the upstream sends', async (t) => {
  const port = await freePort();
  const app = await workspace(t).run('relay', '--upstream', `ws://127.0.0.1:${port}`);
  const peer = await connect(t, app.url);
  const { peers } = await upstream(t, undefined, { port });
  const first = await peers.next();
  first.send(Buffer.from([1, 2]));
  first.send('\u001b[2J');
  first._socket.write(Buffer.from([0xff, 0xff, 0xff]));
  (await peers.next()).close(1000);
  (await peers.next()).send('still here');
  assert.deepEqual(await peer.messages.reach(3), [Buffer.from([1, 2]), '\u001b[2J', 'still here']);
});

test('on a terminal, the prompt traces, kills and swaps the feed under a subscriber', needsTerminal, async (t) => {
  const space = workspace(t, { 'loud.ts': `export default { message: (c: any) => c.publish('feed', 'LOUD') };` });
  const terminal = space.terminal('run relay');
  const [, address] = await terminal.shows(/The page is at http(\S+)[^]*relay>/);
  const peer = await connect(t, `ws${address}`);
  terminal.enter('.trace feed');
  await terminal.shows(/\/app\/feed in {4}text \d+ B \{"tick"/);
  terminal.enter('.kill feed');
  await terminal.shows(/WARN: \/app\/feed restarting after killed[^]*connecting → open/);
  terminal.enter('.swap feed loud.ts');
  await peer.messages.find((message) => message === 'LOUD');
  terminal.keys('C-c');
  assert.equal((await peer.closed).code, 1001);
  await terminal.shows(/exit code 0/);
});

test('a root that gives up exits with 1', async (t) => {
  const { cli } = workspace(t, {
    'app.js': `import { supervisor, worker } from 'sockvisor';
      const handler = { init: (self) => void self.after(0), info() { throw new Error('no luck'); } };
      setInterval(() => {}, 1000);
      export default supervisor({ id: 'app', children: [worker({ id: 'w', handler })] });`,
  });
  assertHas(await cli('run app.js'), { code: 1, out: /app\.js:2[^]*gave up.*no luck/ });
});

test('what cannot run says why in one line', async (t) => {
  const { cli } = workspace(t, { 'broken.ts': 'export default {', 'plain.ts': 'export default 4;' });
  const port = await listen(t, createServer());
  const cases = [
    ['run ecko', 1, /Did you mean echo\?$/],
    ['run missing.ts', 1, /no such file/],
    ['run broken.ts', 1, /^broken.ts did not load: .* at broken.ts:1:17\.$/],
    ['run plain.ts', 1, /not a spec/],
    [`run echo --port ${port}`, 1, /^\/app\/echo: port \d+ is in use/],
    ['run echo --port eighty', 2, /whole number from 0 to 65535/],
    ['run echo --tls-key key.pem', 1, /Add --tls-cert/],
    ['run plain.ts --port 1', 2, /for the ready-made trees/],
    ['run relay --upstream ftp://x', 1, /url must be a valid URL/],
    ['run echo --app ../up', 1, /console.name must be/],
  ];
  for (const [args, code, err] of cases) assertHas(await cli(args), { code, err });
});

test('a ready-made tree takes TLS files', needsProgram('openssl'), async (t) => {
  const { cert, certFile, keyFile } = certificate(t);
  const { url } = await workspace(t).run('echo', '--tls-cert', certFile, '--tls-key', keyFile);
  assert.match(url, /^wss:/);
  assert.equal(await (await connect(t, url, { ca: cert })).ask('hi'), 'hi');
});
