// The package as a user gets it, in a project outside the checkout.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'node:test';
import { until } from '../support/app.js';
import { launch, ROOT, workspace } from '../support/cli.js';
import { blocksOf } from '../support/manual.js';
import { connect, freePort } from '../support/peers.js';
import { long, needsProgram, scratch } from '../support/programs.js';

const FIRST_PROGRAM = blocksOf('README.md', 'A first program');
const EXAMPLE = FIRST_PROGRAM.find(({ file }) => file).code;
const { exports: EXPORTS } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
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
}

/** Saves the README's files and types its commands, changing only the tarball's path and the port. */
async function followReadme(t, tarball) {
  const port = await freePort();
  const space = workspace(t);
  // npm needs this user's settings and cache.
  const env = { ...process.env, SOCKVISOR_DIR: space.env.SOCKVISOR_DIR, npm_config_prefer_offline: 'true' };
  const steps = FIRST_PROGRAM.flatMap(({ file, code }) => (file ? { file, code } : code.trim().split('\n')));

  /** Saves the files that come before the next command, and gives that a terminal. */
  function next(expected) {
    for (; steps[0].file; steps.shift()) space.write(steps[0].file, steps[0].code.replace('3000', port));
    const line = steps
      .shift()
      .replace('3000', port)
      .replace(/\S+\.tgz/, (path) => (assert.equal(basename(path), basename(tarball)), tarball));
    assert.match(line, expected);
    const terminal = launch(t, 'sh', ['-c', line], { cwd: space.cwd, env, detached: true });
    let open = true;
    void terminal.exited.then(() => (open = false));
    // npx leaves the program as a grandchild, so the signal goes to the group, as a terminal's does.
    terminal.signal = (signal) => (open && process.kill(-terminal.pid, signal), terminal.exited);
    t.after(() => terminal.signal('SIGKILL'));
    return terminal;
  }
  const succeeds = async (terminal) => assert.equal(await terminal.exited, 0, terminal.complaints.items.join('\n'));

  while (/^npm /.test(steps[0])) await succeeds(next(/^npm /));
  const main = next(/main\.ts/);
  await until(() => (assert.equal(main.exitCode, null), fetch(`http://127.0.0.1:${port}/health`).catch(() => {})));
  const client = next(/ws:\/\//);
  await main.said(/ open /);
  // The client may not have heard yet that it is connected, and would drop a line. It has once it prints one.
  (await connect(t, `ws://127.0.0.1:${port}`)).send('welcome');
  await client.said(/welcome/);
  client.stdin.write('hello\n');
  await client.said(/hello/);
  await main.said(/in {4}text 5 B hello/);

  await succeeds(next(/swap/));
  client.stdin.write('again\n');
  assert.match(await client.said(/again/), /2: again/);

  const [, suggestion] = /try (.*)/.exec(steps[0]);
  const repl = next(/attach/);
  repl.stdin.end(suggestion);
  await succeeds(repl);
  await repl.said(/\/app\/chat/);

  const observer = next(/observe/);
  const [page] = /http:\S+/.exec(await observer.said(/http:/));
  assert.equal((await fetch(page)).status, 200);
  assert.deepEqual(steps, []);
  await Promise.all([observer, client, main].map((terminal) => terminal.signal('SIGINT')));
  return space;
}

test('from npm pack, the README can be followed to the letter, and node10 types, require and the CLI work', async (t) => {
  const folder = checkout(t);
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  // The test of a git URL packs a checkout that has yet to be built.
  cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
  const tarball = join(folder, (await sh(t, folder, 'npm', 'pack', '--silent', '--ignore-scripts')).at(-1));
  await sh(t, folder, tool('publint'), 'run', tarball, '--strict');
  await sh(t, folder, tool('attw'), tarball, '--ignore-rules', 'cjs-resolves-to-esm', '--no-definitely-typed');

  const space = await followReadme(t, tarball);
  const typed = Object.keys(EXPORTS).filter((subpath) => EXPORTS[subpath].types);
  space.write(
    'all.ts',
    typed.map((subpath, n) => `export * as entry${n} from 'sockvisor${subpath.slice(1)}';`).join('\n'),
  );
  const node10 = '--module esnext --moduleResolution node10 --ignoreDeprecations 6.0 --target es2023 --types node';
  await sh(t, space.cwd, tool('tsc'), ...`--strict --noEmit --skipLibCheck ${node10} all.ts main.ts v2.ts`.split(' '));

  const entries = ['', '/frames', '/testing', '/supervisors/chat'].map((path) => `require('sockvisor${path}')`);
  assert.deepEqual(await sh(t, space.cwd, process.execPath, '-p', `[${entries}][0].start.name`), ['start']);
  const cli = (...args) => launch(t, join(space.cwd, 'node_modules/.bin/sockvisor'), args, space);
  const { page } = JSON.parse(await cli('run', 'chat').said(/"ready"/));
  assert.match(await (await fetch(page)).text(), /sockvisor chat/);
  assert.match(await cli('run', 'chat', '--broker', 'redis://127.0.0.1:1').complaints.next(), /npm install redis/);
});

test(
  "from a git URL, the README's first example type-checks and runs",
  { ...needsProgram('git'), ...long },
  async (t) => {
    const folder = checkout(t);
    const git = (...args) => sh(t, folder, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args);
    await git('init');
    await git('add', '.');
    await git('commit', '--no-gpg-sign', '-m', 'All');
    await tryOut(t, `git+file://${folder}`);
  },
);
