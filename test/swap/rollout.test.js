import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas } from '../support/app.js';
import { greeter } from '../support/greeter.js';
import { connect } from '../support/peers.js';

test('a callback that never finishes stops a swap, which names it', async (t) => {
  const stuck = `export default { message: (conn) => (conn.send('stuck'), new Promise(() => {})) };`;
  const { cli, peer } = await greeter(t, { 'stuck.ts': stuck });
  await cli('swap greeter stuck.ts');
  await peer.ask('hi');
  assertHas(await cli('swap greeter v2.ts --timeout 200'), { code: 1, err: /a callback of \/app\/ws\/\w+ outlasted/ });
});

test('a swap goes to a share of the connections, then to all, and status counts the versions', async (t) => {
  const { app, cli, json } = await greeter(t);
  await Promise.all(Array.from({ length: 9 }, (_, n) => connect(t, `${app.url}?user=${n}`)));
  const versions = async () => (await json('status greeter')).versions;
  await cli('swap greeter v2.ts --user 3');
  assert.deepEqual(await versions(), { 1: 9, 2: 1 });
  await cli('swap greeter v2.ts --share 30%');
  assert.deepEqual(await versions(), { 1: 7, 2: 3 });
  await cli('rollback greeter');
  assert.deepEqual(await versions(), { 1: 10 });
  await cli('swap greeter v2.ts');
  assert.deepEqual(await versions(), { 2: 10 });
});

test('new code that crashes too often is rolled back by itself', async (t) => {
  const { app, cli, peer } = await greeter(t, {
    'bad.ts': 'export default { message() { throw new Error("bug"); } };',
  });
  await cli('swap greeter bad.ts --rollback-after 1/60000');
  for (let crashes = 0; crashes < 2; crashes++) {
    const victim = await connect(t, app.url);
    victim.send('hi');
    assert.equal((await victim.closed).code, 1011);
  }
  await app.said(/"rollback":true/);
  assert.equal(await peer.ask('hi'), 'hello 2');
});
