import assert from 'node:assert/strict';
import test from 'node:test';
import { assertHas, until } from '../support/app.js';
import { workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';

test('under --nodes, history outlasts a killed node and a reload, presence follows both, and rooms lists them', async (t) => {
  const space = workspace(t);
  const { url } = await space.run('chat', '--nodes', '2');
  async function enter(name, since) {
    const peer = await connect(t, `${url}?name=${name}`);
    peer.send(JSON.stringify({ type: 'follow', room: 'a', since }));
    const heard = () => peer.messages.items.map((message) => JSON.parse(message));
    peer.said = () => heard().flatMap(({ data }) => data?.text ?? []);
    peer.cursor = () => heard().findLast(({ cursor }) => cursor).cursor;
    peer.here = () =>
      heard()
        .filter(({ type }) => type === 'members')
        .reduce(
          (here, { joined, left }) => [...here.filter(({ id }) => !left.some((gone) => gone.id === id)), ...joined],
          [],
        )
        .map(({ user }) => user)
        .sort()
        .join();
    peer.say = (text) => (
      peer.send(JSON.stringify({ type: 'say', room: 'a', text })),
      until(() => peer.said().includes(text))
    );
    assertHas(await until(() => heard().find(({ type }) => type === 'following')), { complete: true });
    return peer;
  }
  const [ann, bob] = [await enter('ann'), await enter('bob')];
  await ann.say('one');
  await until(() => ann.here() === 'ann,bob' && bob.said().length === 1);
  assert.deepEqual(await space.json('rooms'), [{ room: 'chat:a', members: 2, followers: 2, present: 2, kept: 3 }]);
  assert.match((await space.cli('rooms chat:* --node 1')).out, /KEPT {2}ROOM\n +1 +1 +1 +3 {2}chat:a$/);

  process.kill((await space.json('nodes --user bob'))[0].pid, 'SIGKILL');
  await bob.closed;
  // Well within the lease.
  await until(() => ann.here() === 'ann', 4000);
  await ann.say('two');
  assertHas(await space.cli('reload'), { code: 0 });
  const back = await enter('bob', bob.cursor());
  await back.say('three');
  assert.deepEqual(back.said(), ['two', 'three']);
  await until(() => back.here() === 'bob');
});
