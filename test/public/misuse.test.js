import assert from 'node:assert/strict';
import test from 'node:test';
import { client, journal, server, start } from 'sockvisor';
import { startTest } from 'sockvisor/testing';
import { recorder, serve } from '../support/app.js';
import { connect } from '../support/peers.js';

test('a string in place of options is named as that', async (t) => {
  for (const spec of [journal('chat:*'), client('ws://feed.example')])
    await assert.rejects(start(spec), { code: 'INVALID_SPEC', message: /one object of options/ });
  const tested = await startTest(server({ id: 'ws', port: 0, handler: {} }));
  t.after(tested.stop);
  await assert.rejects(tested.connect('/?name=ann'), /such as \{ path \}, must be an object/);
});

test('a call that would do nothing is warned of once for a server, and a right one never', async (t) => {
  for (const [handler, expected] of [
    [{ open: (conn) => conn.join('a', { since: '1-a' }) }, [/use follow/]],
    [{ open: (conn) => conn.join('a', 'info') }, [/join takes only/]],
    [{ open: (conn) => void conn.watchPresence('a', () => {}) }, [/info callback, and there is none/]],
    [{ open: (conn) => void (conn.join('a', { deliver: 'info' }), conn.watchPresence('a')), info() {} }, []],
  ]) {
    const { url, ref } = await serve(t, handler);
    const warnings = recorder();
    ref.trace(({ detail }) => warnings.push(detail), { types: ['warning'] });
    for (let n = 0; n < 2; n++) await connect(t, url);
    assert.equal(warnings.items.length, expected.length);
    expected.forEach((pattern) => assert.match(warnings.items[0], pattern));
  }
});
