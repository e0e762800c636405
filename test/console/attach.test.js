import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { until } from '../support/app.js';
import { launch, needsTerminal, ROOT, workspace } from '../support/cli.js';
import { attached } from '../support/greeter.js';

test('no typo, rejection, spin or Ctrl-C harms the app', needsTerminal, async (t) => {
  const { terminal, peer } = await attached(t);
  const mishaps = [
    ['ap.tree()', /ReferenceError: ap is not defined/],
    ['1 +* 2', /SyntaxError/],
    [`app.ref('nobody').call(1)`, /\[NOT_FOUND\]/],
    [`const p = app.ref('nobody').call(1); void Promise.reject(new Error('x')); 'a' + 1`, /'a1'/],
    [`await 0; void app.ref('nobody').status(); await new Promise((r) => setTimeout(r)); 'b' + 2`, /'b2'/],
    [`void setTimeout(() => { app.ref('nobody').status(); throw new Error('late' + 3); })`, /late3/],
    ['throw undefined', /Uncaught undefined/],
    ['for (;;);', /cut off/],
    ['.status --nonsense', /unknown option/],
    [`console.log('wait' + 'ing'), new Promise(() => {})`, /waiting/],
  ];
  for (const [line, outcome] of mishaps) {
    terminal.enter(line);
    await terminal.shows(outcome);
  }
  terminal.keys('C-c');
  await terminal.shows(/No longer waiting/);
  terminal.enter('6 * 7');
  await terminal.shows(/^42/m);
  assert.equal(await peer.ask('hi'), 'hello 1');
});

test('traces go to the terminal that began them, and end when it drops', needsTerminal, async (t) => {
  const { terminal, peer, cli } = await attached(t);
  terminal.enter(`app.ref('greeter').trace(undefined, { types: ['in'] })`);
  terminal.enter(`await 0; process.heard = 0; app.ref('greeter').trace(() => process.heard++)`);
  terminal.enter('.trace greeter --types out');
  await terminal.shows(/Tracing \/app\/ws/);
  await peer.ask('knock');
  await terminal.shows(/in {4}text 5 B knock[^]*out {3}text 7 B hello 1/);
  terminal.drop();
  const heard = async () => (await cli('attach', { input: 'process.heard' })).out;
  await until(async () => (await heard()) === (await peer.ask('again').then(heard)));
  assert.ok(Number(await heard()) >= 2);
});

test('in the library the console is off until it is set, and ends with the app', async (t) => {
  const space = workspace(t, {
    'main.mjs': `import { start, worker } from 'sockvisor';
      const app = await start(worker({ id: 'w', handler: {} }), JSON.parse(process.argv[2]));
      process.stdin.on('end', () => app.stop()).resume();
      console.log('ready');`,
    'node_modules/.keep': '',
  });
  symlinkSync(ROOT, join(space.cwd, 'node_modules/sockvisor'));
  const main = (options) => launch(t, process.execPath, ['main.mjs', JSON.stringify(options)], space);
  await main({}).said(/ready/);
  assert.deepEqual(await space.json('apps'), []);
  const open = main({ console: { name: 'mine' } });
  await open.said(/ready/);
  const visitor = space.spawn(['attach']);
  visitor.stdin.write('app\n');
  await visitor.said(/App\(\/w\)/);
  open.stdin.end();
  assert.deepEqual([await open.exited, await visitor.exited], [0, 1]);
});
