import assert from 'node:assert/strict';
import test from 'node:test';
import { fileURLToPath } from 'node:url';
import { launch } from '../support/cli.js';

test('a short soak loses no message and leaves nothing behind', async (t) => {
  const script = fileURLToPath(new URL('run.js', import.meta.url));
  const soak = launch(t, process.execPath, [script, '--connections', '300', '--faults', '4000']);
  assert.equal(await soak.exited, 0, [...soak.lines.items, ...soak.complaints.items].join('\n'));
  assert.match(
    soak.lines.items.join('\n'),
    /checked [1-9]\d+ echoes[^]*checked [1-9]\d+ entries across [1-9]\d+ resumes/,
  );
});
