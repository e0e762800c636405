// Usage: npm run bench -- [row…] [--without socketio,uws] [--rounds 7], or npm run bench -- --write
import { parseArgs } from 'node:util';
import { withChildren } from './harness/child.js';
import { install } from './harness/install.js';
import { otherNodes, save, savedFor, THIS_NODE } from './report/saved.js';

install();
const { PEERS } = await import('./peers/index.js');
const { met, tables } = await import('./report/tables.js');
const { machine, write } = await import('./report/write.js');
const ROWS = [
  ...(await import('./rows/messages.js')).messageRows,
  ...(await import('./rows/connections.js')).connectionRows,
  ...(await import('./rows/operating.js')).operatingRows,
  ...(await import('./rows/write-delay.js')).writeDelayRows,
  ...(await import('./rows/containment.js')).containmentRows,
  ...(await import('./rows/cluster.js')).clusterRows,
  ...(await import('./rows/nodes.js')).nodeRows,
  ...(await import('./rows/journal.js')).journalRows,
  ...(await import('./rows/drop-in.js')).dropInRows,
  ...(await import('./rows/fast-paths.js')).fastPathRows,
  ...(await import('./rows/import.js')).importRows,
];

function refuse(message) {
  console.error(message);
  process.exit(2);
}

const options = { without: { type: 'string' }, rounds: { type: 'string' }, write: { type: 'boolean' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const names = ROWS.map(({ name }) => name);
const without = values.without?.split(',') ?? [];
if (positionals.some((name) => !names.includes(name))) refuse(`The rows are: ${names.join(', ')}.`);
if (without.some((peer) => peer !== 'socketio' && peer !== 'uws')) refuse('--without takes socketio, uws or both.');
if (values.rounds !== undefined && !/^[1-9]\d*$/.test(values.rounds)) refuse('--rounds takes a whole number.');

if (values.write) {
  if (positionals.length + without.length > 0 || values.rounds) refuse('--write measures nothing, and takes no more.');
  const saved = savedFor(THIS_NODE);
  const missing = names.filter((name) => !saved[name]);
  if (missing.length > 0) refuse(`Measure these on Node ${THIS_NODE} first: ${missing.join(' ')}`);
  await write(
    names.flatMap((name) => saved[name]),
    otherNodes(),
  );
  process.exit();
}

const peers = Object.keys(PEERS).filter((peer) => !without.includes(peer));
const rounds = values.rounds && Number(values.rounds);
const results = [];
for (const { name, run } of ROWS.filter((row) => positionals.length === 0 || positionals.includes(row.name))) {
  console.error(`Measuring ${name}`);
  const measured = await withChildren((spawn) => run({ spawn, peers, rounds }));
  save(name, measured);
  results.push(...measured);
}

const { format } = await import('prettier');
console.log(await format(`${machine()}\n\n${tables(results)}`, { parser: 'markdown' }));
for (const { title } of results.filter((result) => !met(result))) console.log(`Missed its target: ${title}`);
