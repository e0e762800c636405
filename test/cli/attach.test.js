import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { GREETER, needsTerminal, workspace } from '../support/cli.js';
import { attached } from '../support/greeter.js';

test('the prompt has app, await, variables, several lines, and every command', needsTerminal, async (t) => {
  const { terminal, peer } = await attached(t);
  terminal.enter(`const job = app.ref('/app/job')`);
  terminal.enter('await job.call({');
  terminal.enter('  sum: 20 + 22 })');
  await terminal.shows(/\{ sum: 42 \}/);
  terminal.enter('.help');
  for (const name of 'tree top status trace untrace swap rollback suspend resume kill restart'.split(' ')) {
    await terminal.shows(new RegExp(`^\\.${name} +[A-Z]`, 'm'));
  }
  terminal.enter('.suspend greeter');
  await terminal.shows(/Suspended \/app\/ws/);
  const reply = peer.ask('hi');
  for (const line of ['.swap greeter v2.ts', '.resume greeter', '.tree']) terminal.enter(line);
  assert.equal(await reply, 'two 1');
  await terminal.shows(/version 2 on 1/);
});

test('Tab completes names, paths, properties and files, and history outlasts a visit', needsTerminal, async (t) => {
  const { terminal, open } = await attached(t);
  const completions = [
    ['.sta', /> \.status/],
    ['.status gre', /> \.status greeter/],
    ['.kill /app/j', /> \.kill \/app\/job/],
    [`app.ref('gr`, /> app\.ref\('greeter/],
    [`app.ref('greeter').conne`, /\)\.connect/],
    ['app.sendToU', /> app\.sendToUser/],
    ['.swap greeter lib/w', /lib\/words\.ts/],
  ];
  for (const [start, whole] of completions) {
    terminal.type(start);
    terminal.keys('Tab');
    await terminal.shows(whole);
    terminal.keys('C-u');
  }
  terminal.enter(`'remember' + 'ed'`);
  await terminal.shows(/remembered/);
  terminal.keys('C-d');
  await terminal.shows(/exit code 0/);
  const second = open('attach');
  await second.shows(/app>/);
  second.keys('Up');
  await second.shows(/app> 'remember' \+ 'ed'/);
});

test('piped lines run in order, and a failure shows in the exit code', async (t) => {
  const space = workspace(t, GREETER);
  await space.run('app.ts');
  const input = `let n = await new Promise((r) => setTimeout(r, 20, 1))\n{ n,\n big: 2n }\n_.n + 1\n(await import('node:os')).EOL\n`;
  assertHas(await space.cli('attach', { input }), { code: 0, out: "undefined\n{ n: 1, big: 2n }\n2\n'\\n'" });
  assertHas(await space.cli('attach', { input: 'nope\n1\n' }), { code: 1, out: /not defined\n1$/ });
});
