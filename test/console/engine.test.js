import assert from 'node:assert/strict';
import test from 'node:test';
import { Evaluator } from '../../dist/src/console/evaluator.js';

/** Lines that are typed in turn, and what the last one shows. */
const SESSIONS = [
  [['const a = 1, [b] = [2]', 'const a = 3', 'a + b'], '5'],
  [['let a = 1', 'let a', 'a'], 'undefined'],
  [['const { a } = await { a: 1 }; class B {}; function c() {}', '[a, B.name, c.name].join()'], "'1,B,c'"],
  [['try { await Promise.reject(42) } catch (e) { e }'], '42'],
  [['if (true) await 42'], '42'],
  [['function f() {}; const same = await f', 'same === f'], 'true'],
  [['function f() { return 1 }; function f() { return 2 }; await 0', 'f()'], '2'],
  [['let a\n(1)'], '1'],
  [['for await (const n of [1, 2]) n'], '2'],
  [['try { var a = await 42 } catch {}', 'a'], '42'],
  [['for (var j = 0; j < 3; j++) await j', 'j'], '3'],
  [['{ let inner = await 1 }', 'typeof inner'], "'undefined'"],
  [['if (true) "await"'], "'await'"],
  [['await "😀".length // a comment'], '2'],
  [['"use strict"; undeclared = 1'], 'Uncaught ReferenceError: undeclared is not defined'],
  [['const _ = { a: 1 }', '2', '_.a'], '1'],
  [['2', '_ + 1', '_ + 1'], '4'],
  [['foo bar'], "Uncaught SyntaxError: Unexpected identifier 'bar'"],
];

for (const [lines, shown] of SESSIONS) {
  test(`${lines.join(' ⏎ ')} shows ${shown}`, async (t) => {
    const evaluator = new Evaluator({}, { print: assert.fail });
    t.after(() => evaluator.guard.close());
    for (const line of lines.slice(0, -1)) assert.equal((await evaluator.evaluate(line)).failed, false);
    assert.equal((await evaluator.evaluate(lines.at(-1))).text, shown);
  });
}
