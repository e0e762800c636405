// What `writeDelay` saves, and what it costs in latency, where each message comes in a turn of its own.
import { interleave, ratioRow, summarize, withCpu } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';
import { figure } from '../report/tables.js';

const DELAYS = [0, 5, 20];

async function run({ spawn, rounds = 7 }) {
  const parties = {};
  for (const writeDelay of DELAYS) {
    const [server, crowd] = [spawn(new URL('../peers/sockvisor.js', import.meta.url)), spawn(CROWD)];
    await crowd.connect({ port: await server.listenWith('room', {}, { writeDelay }), dialect: 'plain' }, 100);
    parties[writeDelay] = { server, crowd };
  }
  const measure = async (delay) => {
    const { server, crowd } = parties[delay];
    const { cpu, messages, p50 } = await withCpu(server, () => crowd.tick(600, 2));
    return { cpu: cpu / messages, p50 };
  };
  await interleave(DELAYS, 2, measure);
  const summary = summarize(await interleave(DELAYS, rounds, measure), 'cpu', 0);
  for (const { crowd } of Object.values(parties)) await crowd.disconnect();
  const load = 'a message every 2 ms to a room of 100';
  const latencies = DELAYS.map((delay) => figure(summary[delay].p50)).join(', ');
  return [
    ...DELAYS.slice(1).map((delay) => ratioRow(`\`writeDelay: ${delay}\`: CPU, against none, ${load}`, summary[delay])),
    {
      kind: 'figure',
      title: `Median latency of ${load}, with a \`writeDelay\` of ${DELAYS.join(', ')}`,
      value: `${latencies} ms`,
    },
  ];
}

export const writeDelayRows = [{ name: 'write-delay', run }];
