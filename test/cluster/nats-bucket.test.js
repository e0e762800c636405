import assert from 'node:assert/strict';
import test from 'node:test';
import { nats } from 'sockvisor/nats';
import { until, upTo } from '../support/app.js';
import { connected, JETSTREAM, natsServer, needsNats, plainClient } from '../support/nats.js';

test('nodes that race to make a bucket get one lease and one write, and the server lives', needsNats, async (t) => {
  const server = await natsServer(t, JETSTREAM);
  const client = await plainClient(t, server);
  for (const round of upTo(30)) {
    const nodes = await Promise.all(upTo(8).map(() => connected(t, nats({ url: server.url }))));
    const claims = [];
    for (const [n, node] of nodes.entries()) {
      claims.push(node.claim(`p${round}.key`, `node${n}`, 60_000));
      // A round trip apart, so that some find the bucket while it is being made.
      await node.flush();
    }
    assert.equal((await Promise.all(claims)).filter(Boolean).length, 1);
    const { state } = (await client.request(`$JS.API.STREAM.INFO.KV_p${round}-leases`)).json();
    assert.equal(state.last_seq, 1);
    await Promise.all(nodes.map((node) => node.close()));
  }
});

// A real server is in this state too briefly to be caught there, so a client plays JetStream's part.
test('a bucket that is listed is not read until it has answered a write', needsNats, async (t) => {
  const server = await natsServer(t);
  const [jetStream, a] = [await plainClient(t, server), await connected(t, nats({ url: server.url }))];
  const asked = [];
  const answer = (subject, name, reply) =>
    jetStream.subscribe(subject, {
      callback: (_, request) => (asked.push(name), request.respond(JSON.stringify(reply(request)))),
    });
  answer('$JS.API.STREAM.INFO.*', 'info', () => ({ config: { num_replicas: 1 }, state: { last_seq: 0 } }));
  answer('$JS.API.STREAM.MSG.GET.*', 'read', () => ({ error: { err_code: 10037 } }));
  await jetStream.flush();
  await assert.rejects(a.claim('p.key', 'a', 1000), /no server leads/);
  assert.deepEqual(asked.splice(0), ['info']);

  const claim = a.claim('p.key', 'a', 1000);
  await until(() => asked.length > 0);
  answer('$KV.>', 'write', ({ headers }) =>
    headers.get('Nats-Expected-Last-Subject-Sequence') === '0' ? { seq: 1 } : { error: { err_code: 10071 } },
  );
  assert.equal(await claim, true);
  assert.deepEqual(asked, ['info', 'write', 'read', 'write']);
});

for (const [servers, inProcess] of [
  ['2.10', { seq: 0, duplicate: true }],
  ['2.11 and later', { error: { err_code: 10158, description: 'duplicate message id is in process' }, seq: 0 }],
]) {
  test(
    `a rival's write that is in process on ${servers} wins, but holds no key for good if it fails`,
    needsNats,
    async (t) => {
      const server = await natsServer(t);
      const [jetStream, a] = [await plainClient(t, server), await connected(t, nats({ url: server.url }))];
      const answer = (subject, reply) =>
        jetStream.subscribe(subject, { callback: (_, request) => request.respond(JSON.stringify(reply(request))) });
      answer('$JS.API.STREAM.INFO.*', () => ({ config: { num_replicas: 1 }, state: { last_seq: 7 } }));
      answer('$JS.API.STREAM.MSG.GET.*', () => ({ message: { seq: 7, time: 'then' } }));
      let guard;
      answer('$KV.>', ({ headers }) => ((guard = headers).has('Nats-Msg-Id') ? inProcess : { seq: 8 }));
      await jetStream.flush();
      assert.equal(await a.claim('p.key', 'a', 1000), false);
      await until(() => a.claim('p.key', 'a', 1000));
      assert.equal(guard.get('Nats-Expected-Last-Subject-Sequence'), '7');
    },
  );
}
