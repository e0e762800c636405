import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { existsSync } from 'node:fs';
import test from 'node:test';
import { launch, ROOT, workspace } from '../support/cli.js';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder)).flatMap((name) => (name.endsWith(ending) ? `${folder}/${name}` : []));
const PAGES = ['README.md', ...filesIn('docs', '.md')];

async function passes(t, script, args, cwd = ROOT) {
  const child = launch(t, process.execPath, [join(ROOT, script), ...args], { cwd });
  assert.equal(await child.exited, 0, [...child.lines.items, ...child.complaints.items].join('\n'));
}

// A block that declares types is fenced as `typescript`, since earlier releases' tests compile all `ts` blocks together.
const blocks = PAGES.flatMap((page) =>
  [...read(page).matchAll(/^```(?:ts|typescript)\n([^]*?)^```/gm)].map(([, code], n) => [`${page}.${n + 1}.ts`, code]),
);
const sources = ['examples', 'docs', 'test/package']
  .flatMap((folder) => filesIn(folder, '.ts'))
  .map((file) => [file, read(file)]);
/** What one of these declares holds for the whole program. */
const declares = ([, code]) => code.includes("declare module 'sockvisor'");

test("the docs' code, the examples and the inference checks compile", { concurrency: 2 }, async (t) => {
  assert.ok(blocks.length > 10);
  const all = [...blocks, ...sources];
  const programs = [all.filter((file) => !declares(file)), ...all.filter(declares).map((file) => [file])];
  await Promise.all(programs.map((files) => t.test(`${files[0][0]}, of ${files.length}`, (t) => compiles(t, files))));
});

async function compiles(t, files) {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'nodenext',
    target: 'es2023',
    types: ['node'],
  };
  const { cwd } = workspace(t, {
    ...Object.fromEntries(files),
    'given.d.ts': `declare const app: import('sockvisor').App;`,
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  });
  mkdirSync(join(cwd, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules'))) {
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  }
  symlinkSync(ROOT, join(cwd, 'node_modules/sockvisor'));
  await passes(t, 'node_modules/typescript/bin/tsc', [], cwd);
}

test('the public API is as api/ reports it, documented and without any', async (t) => {
  await passes(t, 'scripts/api.js', ['--check']);
  for (const report of filesIn('api', '.md')) {
    assert.doesNotMatch(read(report).replace(/^>.*/gm, ''), /\bany\b|^\/\/ @public \(undocumented\)\nexport/m, report);
  }
});

test("the docs' links lead somewhere, and every error code is listed", () => {
  for (const page of PAGES) {
    for (const [, target] of read(page).matchAll(/\]\((?!https?:)([^)#]+)[^)]*\)/g)) {
      assert.ok(existsSync(join(ROOT, dirname(page), target)), `${page} links to ${target}`);
    }
  }
  const codes = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code).sort();
  assert.deepEqual(
    codes(read('docs/errors.md'), /^\| `([A-Z\d_]+)`/gm),
    codes(read('src/base/errors.ts'), /^ {2}\| '(\w+)'/gm),
  );
});
