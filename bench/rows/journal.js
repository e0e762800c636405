// What a journal costs: delivery to followers, a crowd that resumes, and appends on each store.
import { BROKERS } from '../../test/support/brokers.js';
import { withChildren } from '../harness/child.js';
import { interleave, median, ratioRow, summarize, withCpu } from '../harness/rounds.js';
import { figure } from '../report/tables.js';

const SERVER = new URL('../subjects/journalled.js', import.meta.url);
const FOLLOWERS = new URL('../load/followers.js', import.meta.url);
const STORES = { memory: 'memory', primary: 'the primary', redis: 'Redis', nats: 'JetStream' };

async function delivery({ spawn, rounds = 15 }) {
  const parties = {};
  for (const name of ['followers', 'plain']) {
    const [server, crowd] = [spawn(SERVER), spawn(FOLLOWERS)];
    await crowd.connect(await server.listen({ plain: name === 'plain' }), 1000);
    parties[name] = { server, crowd };
  }
  const results = [];
  for (const burst of [1, 16]) {
    async function measure(name) {
      const { cpu, messages } = await withCpu(parties[name].server, () => parties[name].crowd.room(400, burst));
      return { each: cpu / messages };
    }
    await interleave(Object.keys(parties), 3, measure);
    const { followers } = summarize(await interleave(Object.keys(parties), rounds, measure), 'each', 'plain');
    const title = `1,000 followers: CPU, against a plain room, ${burst === 1 ? 'one at a time' : 'bursts of 16'}`;
    results.push(ratioRow(title, followers, { atMost: 1.25 }));
  }
  return results;
}

async function onStore(spawn, store) {
  const stops = [];
  try {
    const broker = BROKERS.find(({ name }) => name === store);
    if (broker?.needed.skip) throw new Error(`This row ${broker.needed.skip}`);
    const url =
      store === 'primary'
        ? await spawn(SERVER).hub()
        : (await broker?.server({ after: (stop) => stops.push(stop) }))?.url;
    const [server, crowd] = [spawn(SERVER), spawn(FOLLOWERS)];
    const port = await server.listen(url && { store, url });
    const rates = [];
    for (const shape of [
      [1, 1],
      [100, 1],
      [100, 100],
    ]) {
      const samples = [];
      for (let round = 0; round < 4; round++) samples.push(await server.appendRate(500, ...shape));
      rates.push(figure(median(samples.slice(1))));
    }
    const [cursor] = await server.fill(101);
    const { ms, cpu } = await withCpu(server, () => crowd.resume(port, 5000, cursor, 100));
    const reads = await server.reads();
    return [
      {
        kind: 'figure',
        title: `Appends a second, in ${STORES[store]}`,
        value: `${rates[0]} one at a time; with 100 in flight, ${rates[1]} to one room and ${rates[2]} to 100`,
      },
      {
        kind: 'figure',
        title: `5,000 peers resume 100 messages each, in ${STORES[store]}`,
        value: `${figure(ms)} ms, with ${figure(cpu / 1000)} ms of CPU and ${reads} ${reads === 1 ? 'read' : 'reads'} of the store`,
      },
    ];
  } finally {
    for (const stop of stops) await stop();
  }
}

async function stores() {
  const results = [];
  for (const store of Object.keys(STORES)) results.push(await withChildren((spawn) => onStore(spawn, store)));
  return [0, 1].flatMap((row) => results.map((pair) => pair[row]));
}

export const journalRows = [
  { name: 'followers', run: delivery },
  { name: 'stores', run: stores },
];
