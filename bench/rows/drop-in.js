// The same program on ws and on sockvisor/ws.
import { withChildren } from '../harness/child.js';
import { interleave, summarize, withCpu } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';
import { figure, times } from '../report/tables.js';

const PROGRAM = new URL('../subjects/ws-program.js', import.meta.url);
const MODULES = { ours: new URL('../../dist/src/ws/index.js', import.meta.url).href, ws: 'ws' };
const WORKLOADS = [
  ['echo, one message in flight', 'echo', 100, {}, 1],
  ['echo, bursts of 16', 'echo', 100, { burst: 16 }, 3],
  ['`clients.forEach(send)` to 1,000', 'room', 1000, {}, 1],
];

async function compare(spawn, rounds, [name, behaviour, connections, shape, atLeast]) {
  const parties = {};
  for (const [party, module] of Object.entries(MODULES)) {
    const [server, crowd] = [spawn(PROGRAM), spawn(CROWD)];
    await crowd.connect({ port: await server.listen(module, behaviour), dialect: 'plain' }, connections);
    parties[party] = { server, crowd };
  }
  async function measure(party) {
    const { cpu, messages } = await withCpu(parties[party].server, () => parties[party].crowd[behaviour](400, shape));
    return { perCpu: messages / cpu };
  }
  await interleave(Object.keys(parties), 3, measure);
  const { ours, ws } = summarize(await interleave(Object.keys(parties), rounds, measure), 'perCpu', 'ws');
  for (const { crowd } of Object.values(parties)) await crowd.disconnect();
  const value = `${times(ours.ratio)} ws's messages a CPU second: ${figure(1 / ours.perCpu)} µs against ${figure(1 / ws.perCpu)}`;
  return { kind: 'figure', title: `\`sockvisor/ws\`: ${name}`, value, ratio: ours.ratio, target: { atLeast } };
}

async function dropIn({ rounds = 15 }) {
  const results = [];
  for (const workload of WORKLOADS) results.push(await withChildren((spawn) => compare(spawn, rounds, workload)));
  return results;
}

export const dropInRows = [{ name: 'drop-in', run: dropIn }];
