import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { ESLint } from 'eslint';
import { LAYERS } from '../../scripts/import-order.js';
import { SLOW, SOAK } from '../../scripts/slow-tests.js';
import { ROOT } from '../support/cli.js';

const entriesOf = (folder, options) => readdirSync(join(ROOT, folder), { withFileTypes: true, ...options });

test('the lint rule refuses every form of import that runs up or sideways, and no comment lifts it', async () => {
  const eslint = new ESLint({
    cwd: ROOT,
    ruleFilter: ({ ruleId }) => ruleId === 'local/import-order',
    overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
  });
  const refuses = async (filePath, code) =>
    (await eslint.lintText(code, { filePath }))[0].messages.some(({ ruleId }) => ruleId === 'local/import-order');
  for (const code of [
    `import { a } from '../app/app.js';`,
    `import type { A } from '../app/app.js';`,
    `export type { A } from '../app/app.js';`,
    `export * from '../client/client.js';`,
    `await import('../start.js');`,
    'await import(`../app/${name}.js`);',
    `type A = import('../app/app.js').App;`,
    `import 'sockvisor';`,
    `import 'ws';`,
    `// eslint-disable-next-line\nimport '../app/app.js';`,
  ]) {
    assert.equal(await refuses('src/server/a.ts', code), true, code);
  }
  assert.equal(await refuses('src/wire/a.ts', `import './link/link.js';`), true);
  assert.equal(await refuses('src/unlisted/a.ts', ''), true);
  assert.equal(await refuses('src/server/a.ts', `import './server.js'; import '../wire/link/link.js';`), false);
});

test("the linter refuses a library's private field outside its fence", async () => {
  const eslint = new ESLint({
    cwd: ROOT,
    ruleFilter: ({ ruleId }) => ruleId === 'no-restricted-syntax',
    overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
  });
  const problems = async (filePath) => (await eslint.lintText('socket._handle;', { filePath }))[0].errorCount;
  assert.deepEqual([await problems('src/server/a.ts'), await problems('src/base/node-internals.ts')], [1, 0]);
});

test('each file that is listed as slow exists', () => {
  assert.deepEqual(
    [...SLOW, ...SOAK].filter((file) => !existsSync(join(ROOT, file))),
    [],
  );
});

test('a folder of test/ is named for one of src/, unless it tries the whole', () => {
  const whole = ['conformance', 'fixtures', 'package', 'pairs', 'soak', 'stress', 'supervisors', 'support', 'tools'];
  const unmatched = entriesOf('test').filter(
    ({ name }) => !whole.includes(name) && !existsSync(join(ROOT, 'src', name)),
  );
  assert.deepEqual(
    unmatched.map(({ name }) => name),
    [],
  );
});

test('docs/architecture.md lists the folders in the order of the rule, and names only files that exist', () => {
  const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
  const rows = page
    .split('## Folders')[1]
    .split('\n## ')[0]
    .matchAll(/^\| (`.*?`) +\|/gm);
  const listed = [...rows].map(([, cell]) => (cell.includes('.ts') ? ['.'] : cell.replaceAll('`', '').split(', ')));
  assert.deepEqual(listed, LAYERS);
  for (const [, file] of page.matchAll(/`([\w-]+\/[\w/.-]+\.ts)`/g))
    assert.ok(existsSync(join(ROOT, 'src', file)), file);
});
