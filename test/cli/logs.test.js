import assert from 'node:assert/strict';
import test from 'node:test';
import { pretty } from '../../dist/src/cli/logs.js';

process.env.NO_COLOR = '1';
const time = new Date(2030, 0, 1, 9, 5, 7, 40).getTime();
const shown = (fields) => pretty(JSON.stringify({ level: 30, time, pid: 1, hostname: 'h', ...fields }));

test('a log line on a terminal has its time, level, node, path, message and other fields', () => {
  assert.equal(
    shown({ node: '2', path: '/app/ws', event: 'open', user: 'ann', msg: 'hello' }),
    '[09:05:07.040] INFO: [2] /app/ws hello {"user":"ann"}',
  );
  const err = { type: 'Error', message: 'no', stack: 'Error: no\n  at f' };
  assert.equal(shown({ level: 50, msg: 'crashed', err }), '[09:05:07.040] ERROR: crashed\n    Error: no\n      at f');
});

test("a program's own lines keep their time, a message of 0 and the lines of an error", () => {
  assert.equal(shown({ time: '10:11', msg: 0 }), '[10:11] INFO: 0');
  for (const form of [String(time), new Date(time).toISOString()])
    assert.match(shown({ time: form }), /^\[09:05:07.040]/);
  assert.match(shown({ err: { message: 'the cause', stack: 'Error' } }), /the cause/);
  const stack = 'Error: no\n  at f';
  for (const fields of [{ error: { stack } }, { stack }]) assert.match(shown(fields), /\n {4}Error: no\n {6}at f$/);
});

test("a peer's escape codes stay text in any part of a line, and in a line that is no JSON", () => {
  const code = '\x1b[2J';
  const lines = ['level', 'time', 'error', 'stack', 'node', 'path', 'msg', 'err', 'other'].map((key) =>
    shown({ [key]: code }),
  );
  for (const line of [...lines, shown({ err: { stack: code } }), pretty(`{"level":${code}`)]) {
    assert.ok(/\[2J/i.test(line) && !line.includes('\x1b'), line);
  }
});

test("no value that a peer can get into a line makes it throw, and a logger's name is shown", () => {
  const odd = { toString: 1, valueOf: 1 };
  for (const key of ['level', 'time', 'node', 'name', 'path', 'msg', 'err', 'error', 'stack']) {
    for (const value of [odd, { message: 'm', stack: odd }]) assert.match(shown({ [key]: value }), /toString/i);
  }
  const deep = `{"level":30,"deep":${'['.repeat(20_000)}${']'.repeat(20_000)}}`;
  assert.match(pretty(deep), /"deep":\[\[/);
  assert.equal(shown({ name: 'lib', msg: 'hi' }), '[09:05:07.040] INFO (lib): hi');
  assert.match(shown({ error: 'plain' }), /\n {4}error: "plain"$/);
});
