// What a message costs: the rows that compare messages per second of the subject's CPU.
import assert from 'node:assert/strict';
import { certificate } from '../../test/support/programs.js';
import { withChildren } from '../harness/child.js';
import { interleave, summarize, withCpu } from '../harness/rounds.js';
import { CROWD, FEED } from '../load/index.js';
import { serve } from '../peers/index.js';

const WARM_UP = 700;
const [SLICES, SLICE] = [3, 200];

function rates(slices) {
  const sum = (field) => slices.reduce((total, slice) => total + slice[field], 0);
  return { perCpuSecond: sum('messages') / (sum('cpu') / 1e6) };
}

function row(name, title, atLeast, { behaviour = 'echo', connections = 100, secure, ...shape }) {
  async function run({ peers: all, rounds = 7 }) {
    // Socket.IO sends bytes as an attachment, in a second message.
    const peers = all.filter((peer) => !shape.binary || peer !== 'socketio');
    const tls = secure && certificate({ after: (remove) => process.once('exit', remove) });
    const pattern = behaviour === 'room' ? 'room' : 'echo';
    // With processes of its own, since where the system puts those moves a ratio more than anything in them does.
    async function round(spawn) {
      const parties = {};
      for (const peer of peers) parties[peer] = { ...(await serve(spawn, peer, behaviour, tls)), crowd: spawn(CROWD) };
      const measure = async (peer, ms) => {
        const { server, crowd } = parties[peer];
        return withCpu(server, () => crowd[pattern](ms, shape));
      };
      for (const peer of peers) {
        await parties[peer].crowd.connect(parties[peer].target, connections);
        await measure(peer, WARM_UP);
      }
      const slices = await interleave(peers, SLICES, (peer) => measure(peer, SLICE));
      for (const { crowd } of Object.values(parties)) await crowd.disconnect();
      return slices;
    }
    const samples = Object.fromEntries(peers.map((peer) => [peer, []]));
    for (let done = 0; done < rounds; done++) {
      for (const [peer, slices] of Object.entries(await withChildren(round))) samples[peer].push(rates(slices));
    }
    return [{ kind: 'messages', title, target: { atLeast }, peers: summarize(samples, 'perCpuSecond', 'ws') }];
  }
  return { name, run };
}

async function feed({ spawn, peers, rounds = 7 }) {
  const shape = { size: 64, burst: 16, messages: 480_000 };
  const url = await spawn(FEED).listen(shape);
  const names = peers.filter((peer) => peer === 'sockvisor' || peer === 'ws');
  const clients = Object.fromEntries(
    names.map((peer) => [peer, spawn(new URL(`../peers/${peer}.js`, import.meta.url))]),
  );
  const follow = async (client) => {
    assert.equal(await client.follow(url), shape.messages * shape.size);
    return { messages: shape.messages };
  };
  const measure = async (peer) => rates([await withCpu(clients[peer], () => follow(clients[peer]))]);
  await interleave(names, 1, measure);
  const summary = summarize(await interleave(names, rounds, measure), 'perCpuSecond', 'ws');
  return [{ kind: 'messages', title: 'A client receiving a feed', target: { atLeast: 0.9 }, peers: summary }];
}

export const messageRows = [
  row('echo', 'Echo, one message in flight', 1.05, {}),
  row('echo-burst', 'Echo, bursts of 16', 5, { burst: 16 }),
  row('room', 'Room of 1,000, one message at a time', 1, { behaviour: 'room', connections: 1000 }),
  row('room-burst', 'Room of 1,000, bursts of 16', 10, { behaviour: 'room', connections: 1000, burst: 16 }),
  row('binary', 'Echo, 65 KB binary', 1, { size: 65 * 1024, binary: true }),
  row('16k', 'Echo, 16 KiB of text', 0.9, { size: 16 * 1024 }),
  row('1m', 'Echo, 1 MiB of text', 0.9, { size: 1024 * 1024, connections: 4 }),
  row('json', 'Echo, JSON', 0.9, { behaviour: 'json', json: true }),
  row('async', 'Echo, async handler', 0.9, { behaviour: 'async' }),
  row('tls', 'Echo, TLS', 0.9, { secure: true }),
  { name: 'feed', run: feed },
];
