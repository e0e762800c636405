// What the private fast paths are worth: the echo rows, with them off and on.
import { withChildren } from '../harness/child.js';
import { interleave, ratioRow, summarize, withCpu } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';

const SERVER = new URL('../peers/sockvisor.js', import.meta.url);
const WORKLOADS = [
  ['one message in flight', {}],
  ['65 KB binary', { size: 65 * 1024, binary: true }],
];

/** With processes of its own, since the allocator's state lasts for a whole one. */
async function sample(spawn, mode, shape) {
  const [server, crowd] = [spawn(SERVER, { SOCKVISOR_NO_FAST_PATHS: mode === 'off' ? '1' : '' }), spawn(CROWD)];
  await crowd.connect({ port: await server.listenWith('echo', {}), dialect: 'plain' }, 100);
  await crowd.echo(700, shape);
  const { cpu, messages } = await withCpu(server, () => crowd.echo(600, shape));
  await crowd.disconnect();
  return { perCpu: messages / cpu };
}

async function fastPaths({ rounds = 7 }) {
  const results = [];
  for (const [name, shape] of WORKLOADS) {
    const samples = await interleave(['on', 'off'], rounds, (mode) =>
      withChildren((spawn) => sample(spawn, mode, shape)),
    );
    const title = `\`SOCKVISOR_NO_FAST_PATHS\`: echoes per CPU second, against the default, ${name}`;
    results.push(ratioRow(title, summarize(samples, 'perCpu', 'on').off));
  }
  return results;
}

export const fastPathRows = [{ name: 'fast-paths', run: fastPaths }];
