// Across two nodes and a real broker.
import { BROKERS } from '../../test/support/brokers.js';
import { interleave, summarize } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';
import { PEERS, serve } from '../peers/index.js';
import { figure } from '../report/tables.js';

const HOLDER = new URL('../subjects/holder.js', import.meta.url);

async function withBrokers(work) {
  const stops = [];
  const urls = {};
  try {
    for (const { name, server, needed } of BROKERS) {
      if (needed.skip) throw new Error(`This row ${needed.skip}`);
      urls[name] = (await server({ after: (stop) => stops.push(stop) })).url;
    }
    return await work(urls);
  } finally {
    for (const stop of stops) await stop();
  }
}

const across = ({ spawn, peers, rounds = 5 }) =>
  withBrokers(async (urls) => {
    const pairs = [
      ['sockvisor', 'redis'],
      ['sockvisor', 'nats'],
      ['socketio', 'redis'],
    ].filter(([peer]) => peers.includes(peer));
    const [crowds, servers] = [{}, []];
    for (const [peer, name] of pairs) {
      const crowd = (crowds[`${PEERS[peer]} on ${{ redis: 'Redis', nats: 'NATS' }[name]}`] = spawn(CROWD));
      // The sender is alone on the first node.
      for (const count of [1, 100]) {
        const { server, target } = await serve(spawn, peer, 'room', undefined, { name, url: urls[name] });
        servers.push(server);
        await crowd.connect(target, count);
      }
    }
    const results = [];
    for (const burst of [1, 16]) {
      async function measure(party) {
        const { messages, seconds, p50, p99 } = await crowds[party].room(500, { burst });
        return { perSecond: messages / seconds, p50, p99 };
      }
      const parties = Object.keys(crowds);
      await interleave(parties, 2, measure);
      const summary = summarize(await interleave(parties, rounds, measure), 'perSecond', parties[0]);
      for (const party of parties) {
        const { perSecond, p50, p99 } = summary[party];
        results.push({
          kind: 'figure',
          title: `To a room of 100 on another node, ${burst === 1 ? 'one at a time' : 'bursts of 16'}, ${party}`,
          value: `${figure(perSecond)} deliveries a second; p50 ${figure(p50)} ms, p99 ${figure(p99)} ms`,
        });
      }
    }
    for (const crowd of Object.values(crowds)) await crowd.disconnect();
    for (const server of servers) await server.end();
    return results;
  });

const takeover = ({ spawn }) =>
  withBrokers(async (urls) => {
    const results = [];
    for (const [name, url] of Object.entries(urls)) {
      const [holder, heir] = [spawn(HOLDER), spawn(HOLDER)];
      const pid = await holder.join(name, url);
      await holder.holds();
      await heir.join(name, url);
      process.kill(pid, 'SIGKILL');
      const began = performance.now();
      await heir.holds();
      const ms = performance.now() - began;
      const title = `Takeover after SIGKILL, with a lease of 10,000 ms, on ${{ redis: 'Redis', nats: 'NATS' }[name]}`;
      results.push({ kind: 'figure', title, value: `${figure(ms)} ms`, ratio: ms / 10_000, target: { atMost: 1 } });
      await heir.end();
    }
    return results;
  });

export const clusterRows = [
  { name: 'cluster', run: across },
  { name: 'takeover', run: takeover },
];
