// What containing strays costs: the echo rows, with it on and off. It is on for a whole program, so each has its own.
import { withChildren } from '../harness/child.js';
import { interleave, summarize, withCpu } from '../harness/rounds.js';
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
  const { on, off } = summarize(await interleave(['on', 'off'], rounds, measure), 'each', 'off');
  for (const { crowd } of Object.values(parties)) await crowd.disconnect();
  const value = `${on.ratio.toFixed(2)}× the CPU a message: ${on.each.toPrecision(3)} µs with it, ${off.each.toPrecision(3)} without`;
  return { kind: 'figure', title: `Containing strays: echo, ${name}`, value, ratio: on.ratio, target: { atMost: 1.1 } };
}

async function containment({ rounds = 15 }) {
  const results = [];
  for (const workload of WORKLOADS) results.push(await withChildren((spawn) => compare(spawn, rounds, workload)));
  return results;
}

export const containmentRows = [{ name: 'containment', run: containment }];
