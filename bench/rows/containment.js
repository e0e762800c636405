// What containing strays costs: the echo rows, with it on and off. It is on for a whole program, so each has its own.
import { withChildren } from '../harness/child.js';
import { interleave, ratioRow, summarize, withCpu } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';

const SERVER = new URL('../peers/sockvisor.js', import.meta.url);
const WORKLOADS = [
  ['one message in flight', 'echo', {}],
  ['bursts of 16', 'echo', { burst: 16 }],
  ['async handler', 'async', {}],
];

async function compare(spawn, rounds, [name, behaviour, shape]) {
  const parties = {};
  for (const mode of ['on', 'off']) {
    const [server, crowd] = [spawn(SERVER), spawn(CROWD)];
    await crowd.connect(
      { port: await server.listenWith(behaviour, { contain: mode === 'on' }), dialect: 'plain' },
      100,
    );
    parties[mode] = { server, crowd };
  }
  async function measure(mode) {
    const { server, crowd } = parties[mode];
    const { cpu, messages } = await withCpu(server, () => crowd.echo(300, shape));
    return { each: cpu / messages };
  }
  await interleave(['on', 'off'], 2, measure);
  const { on } = summarize(await interleave(['on', 'off'], rounds, measure), 'each', 'off');
  for (const { crowd } of Object.values(parties)) await crowd.disconnect();
  return ratioRow(`Containment: CPU of an echo, against \`contain: false\`, ${name}`, on, { atMost: 1.1 });
}

async function containment({ rounds = 15 }) {
  const results = [];
  for (const workload of WORKLOADS) results.push(await withChildren((spawn) => compare(spawn, rounds, workload)));
  return results;
}

export const containmentRows = [{ name: 'containment', run: containment }];
