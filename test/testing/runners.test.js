// The set-ups in docs/testing.md, and each runner's fake timers.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import test from 'node:test';
import { launch } from '../support/cli.js';
import { blocksOf } from '../support/manual.js';
import { needsTool, project, toolAt } from '../support/tools.js';

const SCENARIO = { 'scenario.cjs': readFileSync(new URL('scenario.cjs', import.meta.url)) };
const [JEST, VITEST] = ['jest/bin/jest.js', 'vitest/vitest.mjs'].map(toolAt);

/** Two test files: one fakes the timers before it loads the package, and one after. */
function bothOrders({ head, fake, tick, load = 'await import', ending = 'js' }) {
  const loading = `const parts = [${load}('sockvisor'), ${load}('sockvisor/testing')];`;
  const file = (steps) => `${head}
    test('fake timers', async () => { ${steps} await scenario(...parts, ${tick}); }, 60_000);`;
  return { [`before.test.${ending}`]: file(fake + loading), [`after.test.${ending}`]: file(loading + fake) };
}

function documented(heading) {
  const blocks = blocksOf('docs/testing.md', heading);
  const [, , ...args] = blocks.at(-1).command.split(' ');
  return { args, files: Object.fromEntries(blocks.map(({ file, code }) => [file, code])) };
}

async function outputOf(t, files, args) {
  const child = launch(t, process.execPath, args, project(t, { 'package.json': '{}', ...SCENARIO, ...files }));
  const [code, output] = [await child.exited, [...child.lines.items, ...child.complaints.items].join('\n')];
  assert.equal(code, 0, output);
  return output;
}

const JEST_TIMERS = { fake: 'jest.useFakeTimers();', tick: 'jest.advanceTimersByTimeAsync' };

test('Jest requires every entry point from CommonJS, and its fake timers stop nothing', needsTool(JEST), async (t) => {
  const { files, args } = documented('Jest');
  const head = `const scenario = require('./scenario.cjs');`;
  const entries = `test('entry points', () => {
    for (const subpath of Object.keys(require('sockvisor/package.json').exports)) {
      if (subpath !== './jest') expect(Object.keys(require('sockvisor' + subpath.slice(1)))).not.toEqual([]);
    }
  });`;
  const all = { ...files, ...bothOrders({ head, load: 'require', ...JEST_TIMERS }), 'entries.test.js': entries };
  assert.match(await outputOf(t, all, [JEST, ...args, '--runInBand']), /Tests: +4 passed, 4 total/);
});

test('Jest imports the package into ES modules with no configuration', needsTool(JEST), async (t) => {
  const head = `import { jest } from '@jest/globals'; import scenario from './scenario.cjs';`;
  const files = { 'package.json': '{ "type": "module" }', ...bothOrders({ head, ...JEST_TIMERS }) };
  assert.match(
    await outputOf(t, files, ['--experimental-vm-modules', JEST, '--runInBand']),
    /Tests: +2 passed, 2 total/,
  );
});

test("Vitest's fake timers stop nothing", needsTool(VITEST), async (t) => {
  const { files, args } = documented('Vitest');
  const head = `import { test, vi } from 'vitest'; import scenario from './scenario.cjs';`;
  const orders = bothOrders({ head, fake: 'vi.useFakeTimers();', tick: 'vi.advanceTimersByTimeAsync' });
  assert.match(await outputOf(t, { ...files, ...orders }, [VITEST, ...args]), /Tests +3 passed \(3\)/);
});

test("node:test's fake timers stop nothing", async (t) => {
  const head = `import { mock, test } from 'node:test'; import { scheduler } from 'node:timers/promises';
    import scenario from './scenario.cjs';`;
  const tick = 'async (ms) => { await scheduler.yield(); mock.timers.tick(ms); }';
  const files = bothOrders({ head, fake: 'mock.timers.enable();', tick, ending: 'mjs' });
  assert.match(await outputOf(t, files, ['--test', '--test-reporter=tap', ...Object.keys(files)]), /^# pass 2$/m);
});
