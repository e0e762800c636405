import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { until } from '../support/app.js';
import { launch } from '../support/cli.js';
import { project } from '../support/tools.js';

test('a child can be started under /ws once the files of sockvisor have been deleted', async (t) => {
  const program = `import { rmSync } from 'node:fs';
    import { worker } from 'sockvisor';
    import { WebSocket, WebSocketServer } from 'sockvisor/ws';
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0, supervise: { console: false } });
    server.on('listening', () => new WebSocket('ws://127.0.0.1:' + server.address().port));
    server.on('connection', async ({ conn }) => {
      rmSync('node_modules/sockvisor', { recursive: true });
      console.log(await conn.app.ref('/ws').startChild(worker({ id: 'w', handler: {} })).then(({ path }) => path, String));
    });`;
  const app = launch(t, process.execPath, ['app.mjs'], project(t, { 'app.mjs': program }));
  assert.equal(await app.said(/./), '/ws/w');
});

test('the first command reaches a program whose copy of sockvisor has been deleted since its start', async (t) => {
  const program = `import { WebSocketServer } from 'sockvisor/ws'; new WebSocketServer({ host: '127.0.0.1', port: 0 });`;
  const { cwd, env, cli, json } = project(t, { 'app.mjs': program });
  const app = launch(t, process.execPath, ['app.mjs'], { cwd, env });
  // Not `sockvisor apps`, which would be the first to connect.
  await until(() => existsSync(join(env.SOCKVISOR_DIR, 'app.sock')));
  rmSync(join(cwd, 'node_modules/sockvisor'), { recursive: true });
  assert.match((await cli('tree')).out, /server +server +running/);
  assert.deepEqual([await json('apps'), app.exitCode], [['app'], null]);
});
