import assert from 'node:assert/strict';
import test from 'node:test';
import { parse } from 'cookie';
import fc from 'fast-check';
import { serve } from '../support/app.js';
import { refusal } from '../support/peers.js';

test('cookies are read as the cookie package reads them', async (t) => {
  let seen;
  const { url } = await serve(t, { authenticate: (request) => void (seen = request) });
  const header = fc.string({
    unit: fc.constantFrom('a', 'b', '=', ';', ' ', '\t', '"', '%20', '%e9', '\xa0', '__proto__'),
    size: 'medium',
  });
  const same = async (cookie) => {
    await refusal(url, { headers: { cookie: `${cookie};` } });
    assert.deepEqual(Object.entries(seen.cookies), Object.entries(parse(seen.headers.cookie)));
  };
  await fc.assert(fc.asyncProperty(header, same), { seed: 1, numRuns: 300 });
});
