// What a connection costs: to accept, and to keep.
import { withChildren } from '../harness/child.js';
import { interleave, summarize, withCpu } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';
import { serve } from '../peers/index.js';

const IDLE = 10_000;
const ACCEPTED = 1000;

async function memory({ peers, rounds = 7 }) {
  // A process keeps the pages that it once needed, so each sample gets a new one.
  const measure = (peer) =>
    withChildren(async (spawn) => {
      const { server, target } = await serve(spawn, peer, 'echo');
      const crowd = spawn(CROWD);
      const before = await server.rss();
      await crowd.connect(target, IDLE);
      // Or a server that sets a connection up on its first message would look smaller than it is.
      await crowd.greet();
      const value = ((await server.rss()) - before) / IDLE / 1024;
      await crowd.release();
      await server.end();
      return { value };
    });
  const summary = summarize(await interleave(peers, rounds, measure), 'value', 'ws');
  const title = 'RSS per idle connection, at 10,000';
  return [{ kind: 'cost', title, unit: 'KiB', target: { atMost: 1.3 }, peers: summary }];
}

async function accept({ spawn, peers, rounds = 7 }) {
  const crowd = spawn(CROWD);
  const parties = {};
  for (const peer of peers) parties[peer] = await serve(spawn, peer, 'echo');
  const measure = async (peer) => {
    const { server, target } = parties[peer];
    const { cpu } = await withCpu(server, () => crowd.connect(target, ACCEPTED));
    await crowd.disconnect();
    return { value: cpu / ACCEPTED };
  };
  await interleave(peers, 3, measure);
  const summary = summarize(await interleave(peers, rounds, measure), 'value', 'ws');
  return [{ kind: 'cost', title: 'CPU to accept a connection', unit: 'µs', target: { atMost: 1.5 }, peers: summary }];
}

export const connectionRows = [
  { name: 'memory', run: memory },
  { name: 'accept', run: accept },
];
