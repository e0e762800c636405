// A swap from a file runs again only what changed, however the program itself was loaded.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { buildSync } from 'esbuild';
import { assertHas } from '../support/app.js';
import { launch, ROOT, workspace } from '../support/cli.js';
import { nodeAt } from '../support/nodes.js';
import { connect } from '../support/peers.js';

const MAIN = `server({ id: 'ws', port: 0, handler })`;
const START = `start(${MAIN}, { console: true, logger: false }).then((app) => console.log(app.ref('/ws').address().url));`;
const COUNTED = `{ hits: 0, run: (globalThis.runs = (globalThis.runs ?? 0) + 1) }`;
const REPLY = `{ message: (conn) => conn.send([word, db.run, ++db.hits].join(' ')) }`;

const modules = (x, imported = 'js') => ({
  [`lib/db.${x}`]: `export const db = ${COUNTED};`,
  [`word.${x}`]: `export const word = 'one';`,
  [`chat.${x}`]: `import { db } from './lib/db.${imported}'; import { word } from './word.${imported}'; export default ${REPLY};`,
  [`main.${x}`]: `import { server, start } from 'sockvisor'; import handler from './chat.${imported}'; ${START}`,
});
const COMMONJS = {
  'config/db.json': '{ "hits": 0 }',
  'lib/db.js': `exports.db = Object.assign(require('../config/db.json'), ${COUNTED});`,
  'word.js': `exports.word = 'one';`,
  'chat.js': `const { db } = require('./lib/db'), { word } = require('./word'); module.exports = ${REPLY};`,
  'main.js': `const { server, start } = require('sockvisor'), handler = require('./chat'); ${START}`,
};

function project(t, type, files) {
  const space = workspace(t, { 'package.json': JSON.stringify({ type }), ...files });
  mkdirSync(join(space.cwd, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, join(space.cwd, 'node_modules/sockvisor'));
  symlinkSync(join(ROOT, 'node_modules/tsx'), join(space.cwd, 'node_modules/tsx'));
  const read = (name) => readFileSync(join(space.cwd, name), 'utf8');
  return {
    ...space,
    edit: (name, from, to) => space.write(name, read(name).replace(from, to)),
    rewriteAll: () => Object.keys(files).forEach((name) => space.write(name, read(name))),
    start: async (args, node = process.execPath) => connect(t, await launch(t, node, args, space).said(/^ws:/)),
    build: (options) => buildSync({ absWorkingDir: space.cwd, platform: 'node', logLevel: 'silent', ...options }),
  };
}

const node24 = nodeAt('24');
for (const [how, type, files, args, node] of [
  ['ES modules', 'module', modules('js'), ['main.js']],
  ['CommonJS', 'commonjs', COMMONJS, ['main.js']],
  ['tsx', 'module', modules('ts'), ['--import', 'tsx', 'main.ts']],
  [
    'tsx and a CommonJS package below',
    'module',
    { ...modules('ts'), 'lib/package.json': '{}' },
    ['--import', 'tsx', 'main.ts'],
  ],
  ['tsx in a CommonJS package', undefined, modules('ts'), ['--import', 'tsx', 'main.ts']],
  ['tsx in a CommonJS package on Node 24', undefined, modules('ts'), ['--import', 'tsx', 'main.ts'], node24],
  ["Node's own TypeScript", 'module', modules('ts', 'ts'), ['main.ts'], node24],
]) {
  test(`with ${how}, only what changed runs again, though every file was rewritten`, node?.needed ?? {}, async (t) => {
    const x = args.at(-1).slice(-2);
    const { start, json, edit, rewriteAll } = project(t, type, files);
    const peer = await start(args, node?.path);
    assert.equal(await peer.ask('?'), 'one 1 1');
    rewriteAll();
    assertHas(await json(`swap ws chat.${x}`), { processes: 0, files: [] });
    edit(`word.${x}`, 'one', 'two');
    assertHas(await json(`swap ws chat.${x}`), { processes: 1, files: [`chat.${x}`, `word.${x}`] });
    assert.equal(await peer.ask('?'), 'two 1 2');
    edit(`lib/db.${x}`, 'hits: 0', 'hits: 10');
    assertHas(await json(`swap ws chat.${x}`), { files: [`chat.${x}`, `lib/db.${x}`] });
    assert.equal(await peer.ask('?'), 'two 2 11');
  });
}

test('a file that the program imports only later is the same instance for a swapped handler', async (t) => {
  for (const type of ['module', 'commonjs']) {
    const { start, cli, rewriteAll } = project(t, type, {
      ...modules('ts'),
      'late.ts': `import { db } from './lib/db.js'; export const late = { db, hits: 0 };`,
      'chat.ts': `export default { message: async (conn) => conn.send(String(++(${type === 'module' ? 'await import' : 'require'}('./late.js')).late.hits)) };`,
      'v2.ts': `import { late } from './late.js'; export default { message: (conn) => conn.send(++late.hits + ' ' + globalThis.runs) };`,
      'main.ts': `import './lib/db.js'; ${modules('ts')['main.ts']}`,
    });
    const peer = await start(['--import', 'tsx', 'main.ts']);
    assert.equal(await peer.ask('?'), '1');
    rewriteAll();
    assertHas(await cli('swap ws v2.ts'), { code: 0, err: 'Ran v2.ts.' });
    assert.equal(await peer.ask('?'), '2 1');
  }
});

for (const [x, later] of [
  ['mjs', 'await import'],
  ['cjs', 'require'],
]) {
  test(`a file behind ${later}() runs once, for whichever version reaches it first`, async (t) => {
    const handler = (word) => `const word = '${word}'; export default { async message(conn) {
      const { db } = ${later}('./db.${x}'); conn.send([word, db.run, ++db.hits].join(' ')); } };`;
    const { run, json, cli, write } = workspace(t, {
      [`db.${x}`]: `${x === 'mjs' ? 'export const db' : 'exports.db'} = ${COUNTED};`,
      'chat.ts': handler('one'),
      'app.ts': `import { server } from 'sockvisor'; import handler from './chat.js'; export default ${MAIN};`,
    });
    const peer = await connect(t, (await run('app.ts')).url);
    write('chat.ts', handler('two'));
    assertHas(await json('swap ws chat.ts'), { files: ['chat.ts'] });
    assert.equal(await peer.ask('?'), 'two 1 1');
    await cli('rollback ws');
    assert.equal(await peer.ask('?'), 'one 1 2');
  });
}

test('two swaps at once run a changed file once, and JSON that has not changed stays the same object', async (t) => {
  const chat = `import { db } from './db.js'; import seen from './seen.json'; export default { message: (c) => c.send(db.run + ' ' + ++seen.count) };`;
  const { run, cli, write } = workspace(t, {
    'seen.json': '{ "count": 0 }',
    'db.ts': `export const db = ${COUNTED};`,
    'a.ts': chat,
    'b.ts': chat,
    'app.ts': `import { server } from 'sockvisor'; import handler from './a.js'; export default ${MAIN};`,
  });
  const peer = await connect(t, (await run('app.ts')).url);
  assert.equal(await peer.ask('?'), '1 1');
  write('db.ts', `await new Promise((resolve) => setTimeout(resolve, 300)); export const db = ${COUNTED};`);
  await Promise.all(['a', 'b'].map((name) => cli(`swap ws ${name}.ts`)));
  assert.equal(await peer.ask('?'), '2 2');
});

const SOURCES = Object.fromEntries(Object.entries(modules('ts')).map(([name, text]) => [`src/${name}`, text]));

test('a compiled program swaps in the rebuilt file, and refuses a source that would be a second copy', async (t) => {
  const { start, cli, edit, build } = project(t, 'module', SOURCES);
  const compile = () => build({ entryPoints: Object.keys(SOURCES), outdir: 'dist', format: 'esm' });
  compile();
  const peer = await start(['dist/main.js']);
  edit('src/word.ts', 'one', 'two');
  compile();
  assertHas(await cli('swap ws src/chat.ts'), { code: 1, err: /as part of dist\/.*swap in the built file/ });
  assertHas(await cli('swap ws dist/chat.js'), { code: 0, err: 'Ran dist/chat.js, dist/word.js.' });
  assert.equal(await peer.ask('?'), 'two 1 1');
});

test('in a bundle, a swap works or says what to do', async (t) => {
  const alone = `export default { message: (conn) => conn.send('alone') };`;
  for (const [options, err] of [
    [{}, /sockvisor is inside a bundle.*external/],
    [{ external: ['sockvisor'] }, /imports src\/lib\/db\.ts.*out\.cjs is a bundle/],
    [{ external: ['sockvisor'], minify: true, sourcemap: true }, /out\.cjs is a bundle/],
  ]) {
    const { start, cli, build } = project(t, 'module', { ...SOURCES, 'alone.ts': alone });
    build({ entryPoints: ['src/main.ts'], bundle: true, outfile: 'out.cjs', ...options });
    const peer = await start(['out.cjs']);
    assertHas(await cli('swap ws src/chat.ts'), { code: 1, err });
    await cli('swap ws alone.ts');
    assert.equal(await peer.ask('?'), options.external ? 'alone' : 'one 1 1');
  }
});

test('a compiled copy is known in any folder, and an unrelated file of its name is not taken for one', async (t) => {
  const { start, cli, build } = project(t, 'module', {
    ...SOURCES,
    'fix/word.ts': `export const greeting: string = 'fixed';`,
    'fix/chat.ts': `import { greeting } from './word.js'; export default { message: (conn) => conn.send(greeting) };`,
  });
  build({ entryPoints: Object.keys(SOURCES), outdir: 'compiled/server', format: 'esm' });
  const peer = await start(['compiled/server/main.js']);
  assertHas(await cli('swap ws src/chat.ts'), { code: 1, err: /as part of compiled/ });
  await cli('swap ws fix/chat.ts');
  assert.equal(await peer.ask('?'), 'fixed');
});

test("a second copy is refused from a handler's own bundle, and from another release's folder", async (t) => {
  const bundled = project(t, 'module', SOURCES);
  const options = { entryPoints: ['src/main.ts', 'src/chat.ts'], bundle: true, external: ['sockvisor'], format: 'esm' };
  bundled.build({ ...options, outdir: 'dist' });
  await bundled.start(['dist/main.js']);
  assertHas(await bundled.cli('swap ws dist/chat.js'), { code: 1, err: /db\.ts.*external to every bundle/ });

  const files = [1, 2].flatMap((n) => Object.entries(modules('js')).map(([name, text]) => [`${n}/${name}`, text]));
  const released = project(t, 'module', Object.fromEntries(files));
  await released.start(['1/main.js']);
  assertHas(await released.cli('swap ws 2/chat.js'), { code: 1, err: /runs as 1\/.*where the program was started/ });
});

test('the main file never runs again, though a handler imports it', async (t) => {
  const { start, cli, edit } = project(t, 'module', {
    'chat.js': `import { db } from './main.js'; const word = 'one'; export default ${REPLY};`,
    'main.js': `export const db = ${COUNTED}; ${modules('js')['main.js']}`,
  });
  const peer = await start(['main.js']);
  edit('chat.js', 'one', 'two');
  assertHas(await cli('swap ws chat.js'), { code: 0, err: 'Ran chat.js.' });
  edit('main.js', 'hits: 0', 'hits: 5');
  for (const file of ['chat.js', 'main.js'])
    assertHas(await cli(`swap ws ${file}`), { code: 1, err: /would start it again/ });
  assert.equal(await peer.ask('?'), 'two 1 1');
});

for (const [type, attributes] of [
  ['module', ''],
  ['module', ` with { type: 'json' }`],
  ['commonjs', ''],
]) {
  test(`under tsx as ${type}, JSON${attributes} and a package with two builds are those that the program has`, async (t) => {
    const exports = { development: { import: './a.mjs', require: './a.cjs' } };
    const { start, cli, edit } = project(t, type, {
      'node_modules/dual/package.json': JSON.stringify({ exports }),
      'node_modules/dual/a.mjs': 'export default { hits: 0 };',
      'node_modules/dual/a.cjs': 'exports.__esModule = true; exports.default = { hits: 0 };',
      'list.json': '[]',
      'chat.ts': `import dual from 'dual'; import list from './list.json'${attributes};
        export default { message: (conn) => conn.send(['one', ++dual.hits, list.push(0)].join(' ')) };`,
      'main.ts': modules('ts')['main.ts'],
    });
    const peer = await start(['--conditions=development', '--import', 'tsx', 'main.ts']);
    assert.equal(await peer.ask('?'), 'one 1 1');
    edit('chat.ts', 'one', 'two');
    assertHas(await cli('swap ws chat.ts'), { code: 0, err: 'Ran chat.ts.' });
    assert.equal(await peer.ask('?'), 'two 2 2');
  });
}

test('a file that ran for a swap that failed is named by the next one, which does not run it again', async (t) => {
  const { start, cli, json, edit } = project(t, 'module', modules('js'));
  const peer = await start(['main.js']);
  edit('lib/db.js', 'hits: 0', 'hits: 10');
  edit('chat.js', 'export default', 'oops(); export default');
  assertHas(await cli('swap ws chat.js'), { code: 1 });
  edit('chat.js', 'oops();', '');
  assertHas(await json('swap ws chat.js'), { files: ['chat.js', 'lib/db.js'] });
  assert.equal(await peer.ask('?'), 'one 2 11');
});
