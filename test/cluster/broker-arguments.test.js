import assert from 'node:assert/strict';
import test from 'node:test';
import { nats } from 'sockvisor/nats';
import { redis } from 'sockvisor/redis';

for (const [name, broker] of Object.entries({ nats, redis })) {
  test(`${name} refuses a URL in place of its options, and does not repeat it`, () => {
    const url = `${name}://user:secret@broker.example`;
    const message = `${name}: the options, such as { url }, must be an object, not that string.`;
    for (const given of [url, new URL(url)]) assert.throws(() => broker(given), { code: 'INVALID_ARGUMENT', message });
    assert.throws(() => broker([url]), /not an array/);
  });
}
