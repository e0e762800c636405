import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { GREETER, workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';

test('a file runs with no build step, in TypeScript, ESM or CommonJS', async (t) => {
  const spec = `server({ id: 'ws', port: 0, handler: { message: (conn) => conn.send('hello 1') } })`;
  const space = workspace(t, {
    ...GREETER,
    'app.mjs': `import { server } from 'sockvisor'; export default ${spec};`,
    'app.cjs': `const { server } = require('sockvisor'); module.exports = ${spec};`,
  });
  for (const file of ['app.ts', 'app.mjs', 'app.cjs']) {
    const peer = await connect(t, (await space.run(file)).url);
    assert.equal(await peer.ask('hi'), 'hello 1');
  }
  assert.deepEqual(await space.json('apps'), ['app', 'app-2', 'app-3']);
  assertHas(await space.cli('tree'), { code: 1, err: /Several apps.*--app with one of app, app-2, app-3/ });
  assertHas(await space.cli('tree --app app-2'), { code: 0, out: /^\/ws {2}server/ });
});
