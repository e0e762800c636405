import assert from 'node:assert/strict';
import test from 'node:test';
import { drive } from 'sockvisor/testing';
import { runtimeOf } from '../../dist/src/app/app.js';

test('all that a run holds is one list of data, and goes with the run', async () => {
  let cursor;
  const driver = await drive(
    {
      async open(conn) {
        conn.after(100, 'once');
        conn.every(30, 'tick');
        conn.monitor('/test');
        conn.join('plain');
        conn.join('told', { deliver: 'info' });
        ({ cursor } = await conn.follow('kept'));
        conn.track('plain', { typing: true });
        conn.watchPresence('plain');
      },
      info() {},
    },
    { journal: { rooms: ['kept'] } },
  );
  const { holdings } = runtimeOf(driver.app).find(driver.ref);
  await driver.advance(40);
  assert.deepEqual(JSON.parse(JSON.stringify(holdings.list())), [
    { kind: 'timer', left: 60, message: 'once' },
    { kind: 'timer', left: 20, every: 30, message: 'tick' },
    { kind: 'monitor', path: '/test' },
    { kind: 'room', room: 'plain', deliver: 'socket' },
    { kind: 'room', room: 'told', deliver: 'info' },
    { kind: 'room', room: 'kept', deliver: 'socket', follows: { cursor } },
    { kind: 'track', room: 'plain', meta: '{"typing":true}' },
    { kind: 'watch', room: 'plain' },
  ]);
  await driver.advance(60);
  assert.equal(holdings.count('timer'), 1);
  await driver.ref.kill();
  assert.deepEqual([holdings.list(), driver.app.rooms().size, await driver.app.presence('plain')], [[], 0, []]);
  await driver.stop();
});
