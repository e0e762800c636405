// Usage: npm run soak -- [--connections 10000] [--faults 100000]. Loopback only. It needs ulimit -n above 15000.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { child } from '../../bench/harness/child.js';
import { FAULTS, Witness } from './peers.js';

const LANES = 32;
/** Compiled code and the engine's tables, which grow with the crowd and do not shrink again. */
const HEAP_SLACK = 2 * 2 ** 20;

const options = { connections: { type: 'string', default: '10000' }, faults: { type: 'string', default: '100000' } };
const { connections, faults } = parseArgs({ options }).values;
const subject = child(new URL('subject.js', import.meta.url));
const { url, port } = await subject.address();
const deck = Object.entries(FAULTS).flatMap(([name, { share }]) => Array(share).fill(name));

async function inLanes(count, step) {
  let next = 0;
  const lane = async () => {
    while (next < count) await step(next++);
  };
  await Promise.all(Array.from({ length: LANES }, lane));
}

async function soak(size, faultCount) {
  const tally = { faults: {}, churned: 0, echoes: 0, broadcasts: 0 };
  const witnesses = [];
  const lingering = [];
  const retire = async (witness, last) => {
    await witness.close(last);
    tally.echoes += witness.echoed;
    tally.broadcasts += witness.broadcasts;
  };
  await inLanes(size, async () => witnesses.push(await new Witness().open(url)));

  await inLanes(faultCount, async (n) => {
    // A stride that shares no factor with the deck's length shuffles it.
    const name = deck[(n * 387) % deck.length];
    const fault = FAULTS[name].run(port, subject);
    tally.faults[name] = (tally.faults[name] ?? 0) + 1;
    if (FAULTS[name].lingers) lingering.push(fault);
    else await fault;
    if (n % 500 === 0) await subject.broadcast();
    const witness = witnesses.shift();
    const churns = n % 7 === 0;
    await (churns ? retire(witness) : witness.talk());
    witnesses.push(churns ? await new Witness().open(url) : witness);
    tally.churned += churns;
  });

  await Promise.all(lingering);
  const last = await subject.broadcast();
  await inLanes(size, (n) => retire(witnesses[n], last));
  return tally;
}

const megabytes = ({ heap }) => `${(heap / 2 ** 20).toFixed(1)} MiB`;
const began = performance.now();
await soak(2 * LANES, 1000);
const before = await subject.atRest();
const tally = await soak(Math.max(2 * LANES, Number(connections)), Number(faults));
const after = await subject.atRest();
await subject.end();

console.table(tally.faults);
console.log(
  `${connections} healthy connections, and ${tally.churned} more by churn, in ${Math.round((performance.now() - began) / 1000)} s.`,
);
console.log(
  `They checked ${tally.echoes} echoes and ${tally.broadcasts} broadcasts: none lost, repeated or reordered.`,
);
console.log(
  `Heap and buffers: ${megabytes(before)} before, ${megabytes(after)} after. Handles: ${before.handles} and ${after.handles}.`,
);
assert.deepEqual([after.handles, after.rooms], [before.handles, 0]);
assert.ok(after.heap < before.heap + HEAP_SLACK, 'The heap did not come back to its baseline.');
