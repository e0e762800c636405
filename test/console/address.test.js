import assert from 'node:assert/strict';
import { chmodSync, mkdirSync, statSync } from 'node:fs';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { workspace } from '../support/cli.js';

test("a dead app's socket is replaced, and a live one's is not", async (t) => {
  const space = workspace(t);
  const first = await space.run('echo', '--app', 'one');
  assert.equal(statSync(space.env.SOCKVISOR_DIR).mode & 0o777, 0o700);
  assertHas(await space.cli('run chat --app one'), { code: 1, err: /An app named one is running/ });
  assertHas(await space.json('status echo'), { phase: 'running' });
  first.kill('SIGKILL');
  await first.exited;
  assertHas(await space.cli('tree'), { code: 1, err: /No app is running/ });
  await space.run('chat', '--app', 'one');
  assertHas(await space.json('status chat'), { phase: 'running' });
});

test('the console refuses a folder that others can enter', async (t) => {
  const space = workspace(t);
  mkdirSync(space.env.SOCKVISOR_DIR);
  chmodSync(space.env.SOCKVISOR_DIR, 0o755);
  assertHas(await space.cli('run echo'), { code: 1, err: /open to other users/ });
});
