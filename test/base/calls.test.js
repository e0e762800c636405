import assert from 'node:assert/strict';
import test from 'node:test';
import { SockvisorError } from 'sockvisor';
import { Calls } from '../../dist/src/base/calls.js';
import { Endpoint } from '../../dist/src/base/endpoint.js';
import { OneAtATime } from '../../dist/src/base/one-at-a-time.js';
import { gate, never } from '../support/app.js';

test('each answer finds its call, once, and leaves nothing behind', async () => {
  const [calls, ids] = [new Calls(), []];
  const [first, second] = [0, 1].map(() => calls.wait(({ id }) => ids.push(id)));
  calls.answer(ids[1], { failure: { code: 'NOT_FOUND', message: 'gone' } });
  calls.answer(ids[0], { result: 1 });
  calls.answer(ids[0], { result: 2 });
  await assert.rejects(second, { name: 'SockvisorError', code: 'NOT_FOUND', message: 'gone' });
  assert.deepEqual([await first, calls.size], [1, 0]);
});

test('a call ends at its timeout, when sending throws, and when the party goes', async () => {
  const calls = new Calls();
  await assert.rejects(
    calls.wait(() => {}, { timeout: 1, late: () => 'late' }),
    { code: 'TIMEOUT', message: 'late' },
  );
  await assert.rejects(
    calls.wait(() => assert.fail('unsent')),
    /unsent/,
  );
  const open = calls.until(never());
  calls.close(new Error('gone'));
  for (const call of [open, calls.wait(assert.fail), calls.until(Promise.reject(new Error('other')))]) {
    await assert.rejects(call, /gone/);
  }
  assert.equal(calls.size, 0);
});

test('the oldest call is known after the calls have run out and begun again', async () => {
  const calls = new Calls();
  for (let round = 0; round < 3; round++) {
    const answers = [0, 1, 2].map(() => calls.wait(() => {}));
    for (const result of 'abc') calls.oldest.resolve(result);
    assert.deepEqual([await Promise.all(answers), calls.oldest], [['a', 'b', 'c'], undefined]);
  }
});

test("two endpoints call each other's methods, and errors keep their codes", async () => {
  const methods = { add: (a, b) => a + b, fail: () => Promise.reject(new SockvisorError('EXITED', 'it ended')) };
  const across = (message) => JSON.parse(JSON.stringify(message));
  const near = new Endpoint((message) => far.receive(across(message)), {});
  const far = new Endpoint((message) => near.receive(across(message)), methods);
  assert.equal(await near.ask('add', 1, 2), 3);
  await assert.rejects(near.ask('fail'), { code: 'EXITED', message: 'it ended' });
  await assert.rejects(near.ask('later'), { code: 'UNSUPPORTED', message: /does not know later/ });
});

test('those who ask during a run share the next one, also after a failure', async () => {
  const [turns, held, began] = [new OneAtATime(), gate(), gate()];
  let runs = 0;
  const failing = turns.share(() => (began.open(), held.then(() => assert.fail('first'))));
  await began;
  const shared = [0, 1, 2].map(() => turns.share(async () => ++runs));
  assert.equal(runs, 0);
  held.open();
  await assert.rejects(failing, /first/);
  assert.deepEqual(await Promise.all(shared), [1, 1, 1]);
});
