// The same program on ws and on sockvisor/ws.
import { withChildren } from '../harness/child.js';
import { interleave, median, ratioRow, summarize, withCpu } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';

const PROGRAM = new URL('../subjects/ws-program.js', import.meta.url);
/** The same copy of ws lies under both, and it has no add-on. */
const MODULES = {
  ours: new URL('../../dist/src/ws/index.js', import.meta.url).href,
  ws: new URL('../../node_modules/ws/wrapper.mjs', import.meta.url).href,
};
const WORKLOADS = [
  ['echo, one message in flight', 'echo', 100, {}, 1],
  ['echo, bursts of 16', 'echo', 100, { burst: 16 }, 3],
  ['`clients.forEach(send)` to 1,000', 'room', 1000, {}, 1],
];

/** With processes of its own, since where the system puts those moves a ratio more than any round does. */
async function round(spawn, [, behaviour, connections, shape]) {
  const parties = {};
  for (const [party, module] of Object.entries(MODULES)) {
    const [server, crowd] = [spawn(PROGRAM), spawn(CROWD)];
    await crowd.connect({ port: await server.listen(module, behaviour), dialect: 'plain' }, connections);
    parties[party] = { server, crowd };
  }
  async function measure(party) {
    const { cpu, messages } = await withCpu(parties[party].server, () => parties[party].crowd[behaviour](200, shape));
    return { perCpu: messages / cpu };
  }
  await interleave(Object.keys(parties), 3, measure);
  const summary = summarize(await interleave(Object.keys(parties), 5, measure), 'perCpu', 'ws');
  for (const { crowd } of Object.values(parties)) await crowd.disconnect();
  return summary.ours.ratio;
}

async function dropIn({ rounds = 7 }) {
  const results = [];
  for (const workload of WORKLOADS) {
    const ratios = [];
    while (ratios.length < rounds) ratios.push(await withChildren((spawn) => round(spawn, workload)));
    const summary = { ratio: median(ratios), spread: [Math.min(...ratios), Math.max(...ratios)] };
    const title = `\`sockvisor/ws\`: messages per CPU second, against ws, ${workload[0]}`;
    results.push(ratioRow(title, summary, { atLeast: workload[4] }));
  }
  return results;
}

export const dropInRows = [{ name: 'drop-in', run: dropIn }];
