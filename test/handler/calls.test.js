import assert from 'node:assert/strict';
import { test } from 'node:test';
import { run } from '../support/app.js';

test('call replies with what the callback returns, and sees state and input', async (t) => {
  const handler = { init: (self) => ({ total: self.input }), call: async (self, n) => (self.state.total += n) };
  const { ref } = await run(t, handler, { input: 10 });
  assert.deepEqual(await Promise.all([ref.call(1), ref.call(2)]), [11, 13]);
});

test('a deferred reply frees the mailbox, and only its first answer counts', async (t) => {
  const { ref } = await run(t, {
    init: () => [],
    call(self, request) {
      if (request === 'wait') return void self.state.push(self.defer());
      const [first, second] = self.state;
      first('one');
      first('two');
      second.reject(new Error('no'));
      return 'released';
    },
  });
  const outcomes = await Promise.allSettled([ref.call('wait'), ref.call('wait'), ref.call('release')]);
  assert.deepEqual(
    outcomes.map(({ value, reason }) => value ?? reason.message),
    ['one', 'no', 'released'],
  );
});

test('a handler with no call callback rejects the call and lives', async (t) => {
  const { ref } = await run(t, {});
  await assert.rejects(ref.call(1), { code: 'UNSUPPORTED' });
  assert.equal((await ref.status()).restarts, 0);
});
