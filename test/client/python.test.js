import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import test from 'node:test';
import { fileURLToPath } from 'node:url';
import { assertHas, dial, recorder } from '../support/app.js';
import { launch } from '../support/cli.js';
import { certificate, needs, which } from '../support/programs.js';
import { tcpRelay } from '../support/relay.js';

// Debian's package is for Debian's Python, whichever comes first on the path.
const PYTHON = '/usr/bin/python3';
const present = spawnSync(PYTHON, ['-c', 'import websockets']).status === 0 && which('openssl');
const needsPython = needs(present, 'python3-websockets openssl');

async function python(t, scheme, options) {
  const tls = scheme === 'wss' ? certificate(t) : undefined;
  const script = fileURLToPath(new URL('echo.py', import.meta.url));
  const port = await launch(t, PYTHON, tls ? [script, tls.certFile, tls.keyFile] : [script]).said(/^\d+$/);
  const relay = await tcpRelay(t, Number(port));
  const [opens, failures, messages] = [recorder(), recorder(), recorder()];
  const handler = {
    open: (conn) => opens.push(conn.upgrade),
    message: (_, data) => messages.push(data),
    retry: (_, failure) => failures.push(failure),
  };
  const url = `${scheme}://127.0.0.1:${relay.port}`;
  const client = await dial(t, url, handler, { protocols: 'echo', tls: tls && { ca: tls.cert }, ...options });
  return { ...client, ...relay, opens, failures, messages };
}

for (const scheme of ['ws', 'wss']) {
  for (const compression of [false, true]) {
    test(
      `it talks to python3-websockets over ${scheme}${compression ? ', compressed' : ''}`,
      needsPython,
      async (t) => {
        const { ref, opens, failures } = await python(t, scheme, { compression });
        const { protocol, headers } = await opens.next();
        assert.deepEqual([protocol, 'sec-websocket-extensions' in headers], ['echo', compression]);
        for (const data of ['', 'héllo 🌍', 'é'.repeat(70_000), randomBytes(3e6)]) {
          assert.deepEqual(await ref.request(data), data);
        }
        assert.equal(await ref.request('ping'), 'ponged');
        ref.send('close');
        assertHas(await failures.next(), { cause: 'remote', code: 4000, reason: 'asked to' });
        await opens.next();
      },
    );
  }

  test(`over ${scheme} it outlasts a relay that resets, discards and stalls`, needsPython, async (t) => {
    const { ref, links, failures, messages } = await python(t, scheme, { heartbeat: { interval: 50, timeout: 1000 } });
    ref.subscribe('news', { subscribe: 'subscribed' });
    for (const [fault, cause] of [
      ['reset', 'network'],
      ['discard', 'heartbeat'],
      ['stall', 'heartbeat'],
    ]) {
      assert.equal(await messages.next(), 'subscribed');
      (await links.next())[fault]();
      await assert.rejects(ref.request('lost'), { code: 'DISCONNECTED' });
      assert.equal((await failures.next()).cause, cause);
    }
    assert.equal(await messages.next(), 'subscribed');
    const link = await links.next();
    link.stall();
    const late = ref.request('late');
    setImmediate(link.flow);
    assert.equal(await late, 'late');
    assertHas(await ref.status(), { restarts: 0, phase: 'open' });
  });
}
