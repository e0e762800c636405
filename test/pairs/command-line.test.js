import assert from 'node:assert/strict';
import test from 'node:test';
import { workspace } from '../support/cli.js';

const tree = (host) => `server({ id: 'tree', port: 0, host: '${host}', handler: {} })`;

test('a sockvisor/ws server in a node opens no console, so a command finds the one app', async (t) => {
  const space = workspace(t, {
    'app.js': `import { server } from 'sockvisor';
      import { WebSocketServer } from 'sockvisor/ws';
      new WebSocketServer({ noServer: true });
      export default ${tree('127.0.0.1')};`,
  });
  await space.run('app.js', '--nodes', '1');
  const { code, out } = await space.cli('tree');
  assert.equal(code, 0);
  assert.doesNotMatch(out, /every interface/);
});

test('the tree says when a server listens on every interface', async (t) => {
  const space = workspace(t, { 'app.js': `import { server } from 'sockvisor'; export default ${tree('0.0.0.0')};` });
  await space.run('app.js');
  assert.match((await space.cli('tree')).out, /on every interface/);
});

test('a file that calls start is told how it can be run', async (t) => {
  const source = `import { start, worker } from 'sockvisor'; await (await start(worker({ id: 'w', handler: {} }))).stop();`;
  const { code, err } = await workspace(t, { 'main.js': source }).cli('run main.js');
  assert.equal(code, 1);
  assert.match(err, /calls start itself with node or tsx, or with --nodes/);
});
