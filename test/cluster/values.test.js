import assert from 'node:assert/strict';
import test from 'node:test';
import { deserialize } from 'node:v8';
import { redis } from 'sockvisor/redis';
import { server } from 'sockvisor';
import { assertHas, boot, recorder, until } from '../support/app.js';
import { member, oneRuns, roomsFlow } from '../support/fleet.js';
import { connect } from '../support/peers.js';
import { needsProgram } from '../support/programs.js';
import { redisServer } from '../support/redis.js';
import { RECORDED } from './recorded.js';

const needed = needsProgram('redis-server');

test('a peer gets the same, whichever node published it', needed, async (t) => {
  const { url } = await redisServer(t);
  class Failure extends Error {
    name = 'Failure';
  }
  const withToJson = (value, toJSON) => Object.assign(value, { toJSON });
  const values = [
    { error: Object.assign(new Failure('x'), { code: 'E_X', nested: Object.assign(new Error('y'), { n: 1 }) }) },
    withToJson(new Error('m'), () => ({ code: 'E' })),
    withToJson(new Map([['a', 1]]), () => ({ a: 1 })),
    withToJson(new Date(0), () => 'day'),
    new URL('ws://x/'),
    withToJson({ y: 2 }, function () {
      return { ...this, x: 1 };
    }),
    {
      key: withToJson({}, (key) => key),
      list: [
        withToJson(
          () => {},
          (key) => key,
        ),
        () => {},
        undefined,
      ],
    },
    { n: Object(1), pattern: /a/, tail: '+sv' },
    { bytes: new Uint8Array([1]), buffer: Buffer.from('b'), at: new Date(0) },
    new Uint8Array([1, 2]),
    'half \ud800',
    '+sv',
  ];
  const nodes = [];
  for (let n = 0; n < 2; n++) {
    const spec = server({ id: 'ws', port: 0, handler: { open: (conn) => conn.join('r') } });
    const { app } = await boot(t, spec, { broker: redis({ url }) });
    nodes.push({ app, peer: await connect(t, app.ref(spec).address().url) });
  }
  const [here, there] = nodes;
  await until(() => (here.app.publish('r', 'probe'), there.peer.messages.items.length > 0));
  for (const value of [...values, 'end']) here.app.publish('r', value);
  const got = async ({ peer }) => (
    await peer.messages.find((text) => text === 'end'),
    peer.messages.items.filter((text) => text !== 'probe')
  );
  assert.deepEqual(await got(there), await got(here));
  assert.equal((await got(there)).length, values.length + 1);
});

test('bytes recorded from the first release are understood, and ours are what it reads', needed, async (t) => {
  const { url, cli } = await redisServer(t);
  const node = await member(t, redis({ url }), { rooms: ['r', 'a room'] });
  const sent = recorder();
  const listener = {
    message: (channel, data) => sent.push([channel, Buffer.from(data)]),
    lost() {},
    signal: new AbortController().signal,
  };
  const old = await redis({ url }).connect(listener);
  t.after(() => old.close());
  for (const { channel } of RECORDED) old.subscribe(channel);
  await old.flush();
  for (const { room, data, channel, hex } of RECORDED) {
    const bytes = Buffer.from(hex, 'hex');
    old.publish(channel, bytes);
    assert.deepEqual(
      [await node.heard.next(), await sent.next()],
      [
        [room, data],
        [channel, bytes],
      ],
    );
    node.app.publish(room, data);
    const [[on, ours]] = [await sent.next(), await node.heard.next()];
    // All but the sender's id. A value's bytes depend on V8, so it is read as that release reads it.
    const read = (each) => [
      each.subarray(0, 3),
      each.subarray(19, 25),
      each[20] === 2 ? deserialize(each.subarray(25)) : each.subarray(25),
    ];
    assert.deepEqual([on, read(ours)], [channel, read(bytes)]);
  }
  const circular = new Error('boom');
  node.app.publish('r', Object.assign(circular, { code: 'E', a: circular, b: { circular } }));
  assert.equal(deserialize((await sent.next())[1].subarray(25)).message, 'boom');
  assert.equal(await cli('get', 'sockvisor.global.job'), (await (await oneRuns([node])).link()).node);
});

test('a global child that cannot start goes round the nodes, and stops none of them', needed, async (t) => {
  const { url } = await redisServer(t);
  const broken = new Set([0, 1, 2]);
  const nodes = [];
  for (const n of [0, 1, 2]) {
    nodes.push(
      await member(t, redis({ url, lease: 500 }), { init: () => broken.has(n) && assert.fail('no database') }),
    );
  }
  const failures = ({ logs }) =>
    logs.items.filter(({ msg }) => /could not start on this node \(no database/.test(msg)).length;
  await until(() => nodes.every((node) => failures(node) > 4));
  await roomsFlow(nodes);
  broken.delete(1);
  assert.equal(await oneRuns(nodes), nodes[1]);
  assertHas(
    nodes.map(({ app }) => app.tree()),
    Array(3).fill({ phase: 'running' }),
  );
});
