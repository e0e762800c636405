// What it costs to operate sockvisor: growth, swaps, traces, compression, and a peer that floods.
import { withChildren } from '../harness/child.js';
import { interleave, median, ratioRow, summarize, withCpu } from '../harness/rounds.js';
import { COMPRESSING, CROWD } from '../load/index.js';
import { PEERS, serve } from '../peers/index.js';
import { figure } from '../report/tables.js';

const OPERATED = new URL('../subjects/operated.js', import.meta.url);
const SWAPPED = new URL('../subjects/swapped.js', import.meta.url);
const CROWDED = 10_000;

/** Each sample handles as many items at either size, so that both meet their share of garbage collection. */
async function growth(what, large, rounds, cycle) {
  async function measure(size) {
    const sum = {};
    for (let done = 0; done < Math.min(large, 20_000); done += Number(size)) {
      for (const [step, { cpu }] of Object.entries(await cycle(Number(size)))) sum[step] = (sum[step] ?? 0) + cpu;
    }
    const items = Math.max(size, Math.min(large, 20_000));
    return Object.fromEntries(Object.entries(sum).map(([step, cpu]) => [step, cpu / items]));
  }
  await measure(1000);
  const samples = await interleave([1000, large], rounds, measure);
  return Object.keys(samples[large][0]).map((step) => {
    const title = `${what}: CPU for each to ${step} at ${figure(large)}, against at 1,000`;
    return ratioRow(title, summarize(samples, step, 1000)[large], { atMost: 1.5 });
  });
}

function connections({ spawn, rounds = 9 }) {
  const [subject, crowd] = [spawn(OPERATED), spawn(CROWD)];
  return growth('Connections', CROWDED, rounds, async (size) => {
    const target = await subject.listen();
    const connect = await withCpu(subject, () => crowd.connect(target, size));
    const [join, swap] = [await subject.join(), await subject.swap()];
    const disconnect = await withCpu(subject, () => crowd.disconnect());
    await crowd.connect(target, size);
    await crowd.release();
    return { connect, join, swap, disconnect, 'shut down': await subject.stop() };
  });
}

function workers({ spawn, rounds = 9 }) {
  const subject = spawn(OPERATED);
  return growth('Workers', 100_000, rounds, async (size) => {
    await subject.supervise();
    const start = await subject.startWorkers(size);
    const [join, swap, stop] = [await subject.join(), await subject.swap(), await subject.stopWorkers()];
    await subject.startWorkers(size);
    return { start, join, swap, stop, 'shut down': await subject.stop() };
  });
}

async function busySwap({ spawn, rounds = 7 }) {
  const [subject, crowd] = [spawn(OPERATED), spawn(CROWD)];
  await crowd.connect(await subject.listen({ busy: true }), CROWDED);
  await subject.join();
  async function measure(what) {
    const load = what === 'swap' ? crowd.echo(60_000) : crowd.hear();
    await crowd.underWay();
    const { ms } = await subject[what]();
    await Promise.all([crowd.stop(), load]);
    return { ms };
  }
  const { swap } = summarize(await interleave(['swap', 'broadcast'], rounds, measure), 'ms', 'broadcast');
  return [ratioRow('A swap across 10,000 busy connections: time, against one broadcast', swap, { atMost: 3 })];
}

async function tracing({ spawn, rounds = 41 }) {
  const [subject, crowd] = [spawn(OPERATED), spawn(CROWD)];
  await crowd.connect(await subject.listen(), CROWDED);
  async function measure(mode) {
    await subject.trace(mode === 'traced');
    const { cpu, messages } = await withCpu(subject, () => crowd.echo(300, { burst: 4 }));
    return { each: cpu / messages };
  }
  await interleave(['plain'], 3, measure);
  const { traced, control } = summarize(
    await interleave(['plain', 'traced', 'control'], rounds, measure),
    'each',
    'plain',
  );
  return [
    ratioRow('Tracing one of 10,000 connections: CPU, against none', traced, { atMost: 1.03 }),
    ratioRow('The noise of that row: untraced, against untraced', control),
  ];
}

async function flood({ spawn, peers, rounds = 5 }) {
  const results = [];
  for (const peer of peers) {
    const [{ server, target }, others, flooder] = [await serve(spawn, peer, 'echo'), spawn(CROWD), spawn(CROWD)];
    await Promise.all([others.connect(target, 20), flooder.connect(target, 1)]);
    async function measure(mode) {
      const flooding = mode === 'flooded' && flooder.flood();
      await flooder.underWay();
      const { p99 } = await others.echo(500);
      await Promise.all([flooder.stop(), flooding]);
      return { p99 };
    }
    await measure('calm');
    const { calm, flooded } = summarize(await interleave(['calm', 'flooded'], rounds, measure), 'p99', 'calm');
    const value = `${figure(flooded.p99)} ms, against ${figure(calm.p99)} ms without it`;
    results.push({ kind: 'figure', title: `p99 of 20 connections beside a flood, ${PEERS[peer]}`, value });
    await Promise.all([others.release(), flooder.release()]);
    await server.end();
  }
  return results;
}

async function swapMemory({ spawn }) {
  const subject = spawn(SWAPPED);
  const results = [];
  for (const fromFile of [true, false]) {
    const before = await subject.swap(50, fromFile);
    const value = `${figure(Math.max(0, (await subject.swap(1000, fromFile)) - before) / 1024)} KiB of heap`;
    results.push({
      kind: 'figure',
      title: `What 1,000 swaps ${fromFile ? 'from a 1.5 KiB file' : 'of an object'} leave`,
      value,
    });
  }
  return results;
}

async function compression({ rounds = 3 }) {
  const COUNT = 1000;
  const settings = [false, true, { windowBits: 10 }, { contextTakeover: false }];
  const measure = (at) =>
    withChildren(async (spawn) => {
      const subject = spawn(OPERATED);
      const target = await subject.listen({ spec: { compression: settings[at] } });
      const before = await subject.rss();
      await spawn(COMPRESSING).connect(target, COUNT);
      return ((await subject.rss()) - before) / COUNT / 1024;
    });
  const samples = await interleave([...settings.keys()], rounds, measure);
  return settings.map((setting, at) => ({
    kind: 'figure',
    title: `RSS per connection after a 64 KiB echo, \`compression: ${JSON.stringify(setting).replace(/"(\w+)":(.*)\}/, ' $1: $2 }')}\``,
    value: `${figure(median(samples[at]))} KiB`,
  }));
}

export const operatingRows = [
  { name: 'growth', run: connections },
  { name: 'workers', run: workers },
  { name: 'swap', run: busySwap },
  { name: 'trace', run: tracing },
  { name: 'flood', run: flood },
  { name: 'swap-memory', run: swapMemory },
  { name: 'compression', run: compression },
];
