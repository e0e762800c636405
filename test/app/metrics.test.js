import assert from 'node:assert/strict';
import test from 'node:test';
import { worker } from 'sockvisor';
import { echo, exitOf, serve } from '../support/app.js';
import { connect, fetched } from '../support/peers.js';

test('metrics count traffic, closes, crashes and restarts, under labels that no peer can add to', async (t) => {
  const handler = { message: (conn, text) => (text === 'boom' ? Promise.reject(new Error(text)) : conn.send(text)) };
  const { app, url, port, ref } = await serve(t, handler, { metrics: true });
  const peers = [await connect(t, `${url}one`), await connect(t, `${url}two`), await connect(t, url)];
  await peers[0].ask('12345');
  const exits = ref.connections().slice(0, 2).map(exitOf);
  peers[0].close(4000, 'own words');
  peers[1].send('boom');
  await Promise.all(exits);
  await (await app.ref('/app').startChild(worker({ id: 'dynamic', handler: {} }))).kill();
  const { body } = await fetched(port, '/metrics');
  const expected = [
    'connections{path="/app/ws"} 1',
    'messages_total{path="/app/ws",direction="in"} 2',
    'bytes_total{path="/app/ws",direction="out"} 5',
    'closes_total{path="/app/ws",cause="remote"} 1',
    'closes_total{path="/app/ws",cause="crash"} 1',
    'crashes_total{path="/app/ws"} 1',
    'restarts_total{path="/app"} 1',
  ];
  for (const line of expected) assert.ok(body.includes(`sockvisor_${line}\n`), `${line} in\n${body}`);
  assert.deepEqual(new Set(body.match(/path="[^"]*"/g)), new Set(['path="/app"', 'path="/app/ws"']));
  assert.equal((await fetched((await serve(t, echo)).port, '/metrics')).status, 426);
});
