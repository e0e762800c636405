import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import { BROKERS } from '../support/brokers.js';
import { launch, ROOT, workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';

/** The types that tenants declares would hold for all its neighbours, so it lies beside its page. */
const fileOf = (name) => `${name === 'tenants' ? 'docs' : 'examples'}/${name}.ts`;
const example = (t, name, env) =>
  launch(t, process.execPath, ['--import', 'tsx', fileOf(name)], {
    cwd: ROOT,
    env: { ...process.env, PORT: '0', ...env },
  });

const PRINTS = {
  tree: /^hit 1\nhit 2\n.*broken on purpose.*\nhit 1 after the restart\n.*store running restarts: 1\n.*api running restarts: 1$/,
  tracing:
    /feed out {3}text 5 B hello\n.*feed in {4}text 5 B hello\n.*binary 2000 B.*\na large message came to \/app\/echo\//,
  'hot-swap': /^v1: message 1\nv2: message 2, 5 bytes since the swap\nv1: message 3$/,
  machine: /^unlocked \{ coins: 1 \}\nrestarted with \{ coins: 0 \}$/,
  msgpack: /north', values: \[ 2, 4, 6 \]/,
  'market-feed': /^(\{ type: 'login', ok: true \}\nBTC 101\nETH 102)\nredialling after 1012 maintenance\n\1$/,
  'feed-codec': /^\{ id: 1234567890123456789n, price: 0\.1234567890123456\d \}$/,
  'model-stream': /^\[ 'the first answer', 'and the second one' \]$/,
  tenants:
    /^acme.ann has order 1\nacme.bob has order 2\nglobex.cy has order 1\none trace: call .app.ledger, message .app.shop\nfor globex: Error: out of unicorns, after globex.dee sent .*unicorn.*$/,
  frames: /^5000 characters in \d\d bytes$/,
};
const FRAMEWORKS = ['express', 'fastify'];

test('every example has a test here', () => {
  const tested = [...Object.keys(PRINTS), ...FRAMEWORKS, 'cluster'].map(fileOf);
  const filesIn = (folder) => readdirSync(join(ROOT, folder)).map((file) => `${folder}/${file}`);
  const found = [...filesIn('examples'), ...filesIn('docs').filter((file) => file.endsWith('.ts'))];
  assert.deepEqual(found.sort(), tested.sort());
});

for (const [name, expected] of Object.entries(PRINTS)) {
  test(`the ${name} example runs to its end`, async (t) => {
    const child = example(t, name, { NO_COLOR: '1', FORCE_COLOR: undefined });
    assert.equal(await child.exited, 0, child.complaints.items.join('\n'));
    assert.match(child.lines.items.join('\n'), expected);
  });
}

for (const name of FRAMEWORKS) {
  test(`the ${name} example publishes what is posted, and stops cleanly`, async (t) => {
    const child = example(t, name);
    const url = await child.said(/^ws:/);
    const peer = await connect(t, url);
    const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"a":1}' };
    assert.deepEqual(await (await fetch(new URL('/news', url.replace('ws', 'http')), post)).json(), { reached: 1 });
    assert.equal(await peer.messages.next(), '{"a":1}');
    child.kill();
    assert.deepEqual([(await peer.closed).code, await child.exited], [1001, 0]);
  });
}

test('the cluster example chats across processes on one port', BROKERS[0].needed, async (t) => {
  const space = workspace(t);
  const child = example(t, 'cluster', { ...space.env, BROKER: (await BROKERS[0].server(t)).url, WORKERS: '2' });
  const [url] = /ws:\S+/.exec(await child.said(/^chat-1 /));
  assert.equal(await child.said(/^chat-2 /), `chat-2 ${url}`);
  const peers = [];
  for (let n = 0; n < 4; n++) {
    peers.push(await connect(t, url));
    peers[n].send('{"type":"join","room":"r"}');
    await peers[n].messages.reach(2);
  }
  for (const app of ['chat-1', 'chat-2']) assert.ok((await space.json(`status chat --app ${app}`)).connections > 0);
  peers[0].send('{"type":"say","room":"r","text":"to all"}');
  for (const peer of peers) await peer.messages.find((text) => text.includes('to all'));
  child.kill();
  assert.equal(await child.exited, 0);
});
