// What `--nodes` costs. CPU is read from /proc, so these rows need Linux.
import { spawn as spawnProcess } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { createClient } from 'redis';
import { BROKERS } from '../../test/support/brokers.js';
import { CLI } from '../../test/support/cli.js';
import { interleave, ratioRow, summarize, withCpu } from '../harness/rounds.js';
import { CROWD } from '../load/index.js';

const TREE = fileURLToPath(new URL('../subjects/tree.js', import.meta.url));
const SHAPES = [
  ['one at a time', {}],
  ['bursts of 16', { burst: 16 }],
];

/** Microseconds, on all threads of all these processes. */
function cpuOf(pids) {
  const threads = pids.flatMap((pid) =>
    readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}/schedstat`),
  );
  return threads.reduce((sum, file) => sum + parseInt(readFileSync(file, 'utf8')) / 1000, 0);
}

/** `sockvisor run`, with the pids of all that have logged: the primary and its nodes. */
async function run(stops, behaviour, ...flags) {
  const env = { ...process.env, BEHAVIOUR: behaviour };
  const child = spawnProcess(process.execPath, [CLI, 'run', TREE, ...flags], {
    env,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const exited = once(child, 'exit');
  stops.push(() => (child.kill(), exited));
  const pids = new Set();
  for await (const line of createInterface({ input: child.stdout })) {
    const { pid, event, addresses } = JSON.parse(line);
    pids.add(pid);
    if (event === 'ready')
      return { pids: [...pids], target: { port: Number(new URL(addresses[0]).port), dialect: 'plain' } };
  }
  throw new Error(`sockvisor run ${flags.join(' ')} did not start.`);
}

/** The first party's CPU for each message, against the second's. */
async function compare(parties, rounds, load, { title, against, target }) {
  const names = Object.keys(parties);
  const results = [];
  for (const [label, shape] of SHAPES) {
    async function measure(name) {
      const { crowd, pids } = parties[name];
      const { cpu, messages } = await withCpu({ cpu: () => cpuOf(pids) }, () => load(crowd, shape));
      return { each: cpu / messages };
    }
    await interleave(names, 3, measure);
    const [ours] = Object.values(summarize(await interleave(names, rounds, measure), 'each', names[1]));
    results.push(ratioRow(`${title}: CPU, against ${against}, ${label}`, ours, target));
  }
  for (const { crowd } of Object.values(parties)) await crowd.disconnect();
  return results;
}

async function nodes({ spawn, rounds = 15 }) {
  const stops = [];
  async function party(connections, behaviour, flags, others = []) {
    const [{ pids, target }, crowd] = [await run(stops, behaviour, ...flags), spawn(CROWD)];
    // One after another, so that the primary deals them to its nodes in turn.
    for (let n = 0; n < connections; n++) await crowd.connect(target, 1);
    return { crowd, pids: [...pids, ...others] };
  }
  try {
    const echoing = { node: await party(100, 'echo', ['--nodes', '1']), alone: await party(100, 'echo', []) };
    const echoes = await compare(echoing, rounds, (crowd, shape) => crowd.echo(300, shape), {
      title: 'An echo under `--nodes`',
      against: 'one process',
      target: { atMost: 1.1 },
    });

    const { server, needed } = BROKERS.find(({ name }) => name === 'redis');
    if (needed.skip) throw new Error(`This row ${needed.skip}`);
    const { url } = await server({ after: (stop) => stops.unshift(stop) });
    const client = await createClient({ url }).connect();
    const redisPid = Number(/process_id:(\d+)/.exec(await client.info('server'))[1]);
    await client.close();
    const publishing = {
      embedded: await party(2, 'room', ['--nodes', '2']),
      redis: await party(2, 'room', ['--nodes', '2', '--broker', url], [redisPid]),
    };
    // Both members hear each publish.
    const publish = (crowd, shape) => crowd.room(300, shape).then(({ messages }) => ({ messages: messages / 2 }));
    const publishes = await compare(publishing, rounds, publish, {
      title: 'A publish across `--nodes`',
      against: 'Redis',
      target: { atMost: 1 },
    });
    return [...echoes, ...publishes];
  } finally {
    for (const stop of stops.reverse()) await stop();
  }
}

export const nodeRows = [{ name: 'nodes', run: nodes }];
