import assert from 'node:assert/strict';
import { renameSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { GREETER } from '../support/cli.js';
import { greeter } from '../support/greeter.js';

test('a swap takes up an edit to a file that the handler imports, and rollback undoes it', async (t) => {
  const { cli, write, peer } = await greeter(t);
  write('lib/words.ts', `export const greeting = 'howdy';`);
  assertHas(await cli('swap greeter handler.ts'), { code: 0, out: 'Swapped /app/ws to version 1: 1 process.' });
  assert.equal(await peer.ask('hi'), 'howdy 2');
  await cli('rollback greeter');
  assert.equal(await peer.ask('hi'), 'hello 3');
});

test('an imported file that did not change stays the instance that the app has', async (t) => {
  const { cli, peer } = await greeter(t, {
    'lib/words.ts': `export const greeting = 'hello'; export const run = (globalThis.runs = (globalThis.runs ?? 0) + 1);`,
    'v3.ts': `import { run } from './lib/words.js'; export default { message: (c) => c.send(run + ' of ' + globalThis.runs) };`,
  });
  await cli('swap greeter v3.ts');
  assert.equal(await peer.ask('hi'), '1 of 1');
});

test('a file that is no good leaves the old code serving, and says why', async (t) => {
  const { cli, write, peer } = await greeter(t);
  const cases = [
    ['export default { message( };', /bad\.ts:1:27/],
    ['export const handler = {};', /no default export, only handler/],
    ['', /no default export/],
    ['export default () => {};', /handler must be an object, not a function/],
    ['export default { mesage() {} };', /Did you mean message\?/],
    ['throw new Error("at the top"); export default {};', /threw "at the top" at bad\.ts:1/],
    ['import "./gone.js"; export default {};', /gone\.js/],
    ['await new Promise(() => {}); export default {};', /top level outlasted 300 ms/],
    ['export default { migrate() { throw new Error("no way"); } };', /did not migrate \(no way\)/],
    [Buffer.from('export default { version: "caf\xe9" };', 'latin1'), /not UTF-8/],
  ];
  for (const [source, err] of cases) {
    write('bad.ts', source);
    assertHas(await cli('swap greeter bad.ts --timeout 300'), { code: 1, err });
  }
  assert.equal(await peer.ask('hi'), 'hello 2');
});

test('a file saved with a byte-order mark, as UTF-16, or with CRLF loads the same', async (t) => {
  const { cli, write, peer } = await greeter(t);
  const source = (n) => `\ufeffexport default {\r\n  message: (conn) => conn.send('café ${n}'),\r\n};\r\n`;
  const saved = [source(0), Buffer.from(source(1), 'utf16le'), Buffer.from(source(2), 'utf16le').swap16()];
  for (const [n, content] of saved.entries()) {
    write('SAVED.TS', content);
    await cli('swap greeter SAVED.TS');
    assert.equal(await peer.ask('hi'), `café ${n}`);
  }
});

test('--watch swaps on every save, by rename too, and outlasts a bad one', async (t) => {
  const { app, write, cwd, peer } = await greeter(t, {}, '--watch');
  let seen = 0;
  async function save(file, content, outcome = /"event":"swap"/) {
    seen = app.lines.items.length;
    write(`${file}~`, content);
    renameSync(join(cwd, `${file}~`), join(cwd, file));
    await app.lines.find((line, at) => at >= seen && outcome.test(line));
  }
  await save('lib/words.ts', `export const greeting = 'one';`);
  assert.equal(await peer.ask('hi'), 'one 2');
  await save('lib/words.ts', `export const greeting = ;`, /not swapped.*words\.ts:1/);
  assert.equal(await peer.ask('hi'), 'one 3');
  write('new/more.ts', `export const greeting = 'two';`);
  await save('lib/words.ts', `export * from '../new/more.js';`);
  await save('new/more.ts', `export const greeting = 'three';`);
  assert.equal(await peer.ask('hi'), 'three 4');
  await save('app.ts', `${GREETER['app.ts']}\n`, /needs a restart/);
});
