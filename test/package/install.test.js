// The package as a user gets it, in a project outside the checkout.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { until } from '../support/app.js';
import { launch, ROOT, workspace } from '../support/cli.js';
import { connect, freePort } from '../support/peers.js';
import { needsProgram, scratch } from '../support/programs.js';

const [, EXAMPLE] = /^```ts\n([^]*?)^```/m.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
const SOURCES = 'package.json package-lock.json tsconfig.json .npmrc README.md LICENSE src supervisors scripts docs';
const tool = (name) => join(ROOT, 'node_modules/.bin', name);

async function sh(t, cwd, command, ...args) {
  const child = launch(t, command, args, { cwd });
  const [code, output] = [await child.exited, [...child.lines.items, ...child.complaints.items].join('\n')];
  assert.equal(code, 0, `${command} ${args.join(' ')}\n${output}`);
  return child.lines.items;
}

/** A copy, so that its build does not rewrite dist/ under the other tests. */
function checkout(t) {
  const folder = scratch(t);
  for (const name of SOURCES.split(' ')) cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  return folder;
}

async function tryOut(t, source) {
  const port = await freePort();
  const space = workspace(t, { 'package.json': '{ "type": "module" }', 'main.ts': EXAMPLE.replace('3000', port) });
  await sh(t, space.cwd, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source);
  await sh(t, space.cwd, tool('tsc'), ...'--strict --module nodenext --target es2023 --types node main.ts'.split(' '));

  const main = launch(t, process.execPath, ['main.js'], space);
  const peer = await until(
    () => (assert.equal(main.exitCode, null), connect(t, `ws://127.0.0.1:${port}`).catch(() => {})),
  );
  assert.match(await peer.ask('hello'), /hello/);
  await main.said(/in {4}text 5 B hello/);
  return space;
}

test("from npm pack, the README's first example type-checks and runs, and so do require and the CLI", async (t) => {
  const folder = checkout(t);
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const tarball = join(folder, (await sh(t, folder, 'npm', 'pack', '--silent')).at(-1));
  await sh(t, folder, tool('publint'), 'run', tarball, '--strict');
  await sh(t, folder, tool('attw'), tarball, '--profile', 'esm-only', '--no-definitely-typed');

  const space = await tryOut(t, tarball);
  const entries = ['', '/frames', '/testing', '/supervisors/chat'].map((path) => `require('sockvisor${path}')`);
  assert.deepEqual(await sh(t, space.cwd, process.execPath, '-p', `[${entries}][0].start.name`), ['start']);
  const cli = (...args) => launch(t, join(space.cwd, 'node_modules/.bin/sockvisor'), args, space);
  const { page } = JSON.parse(await cli('run', 'chat').said(/"ready"/));
  assert.match(await (await fetch(page)).text(), /sockvisor chat/);
  assert.match(await cli('run', 'chat', '--broker', 'redis://127.0.0.1:1').complaints.next(), /npm install redis/);
});

test("from a git URL, the README's first example type-checks and runs", needsProgram('git'), async (t) => {
  const folder = checkout(t);
  const git = (...args) => sh(t, folder, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '-m', 'All');
  await tryOut(t, `git+file://${folder}`);
});
