// Usage: npm run soak -- [--connections 10000] [--faults 100000]. Loopback only. It needs ulimit -n above 15000.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { child } from '../../bench/harness/child.js';
import { FAULTS } from './faults.js';
import { Follower, Witness } from './witnesses.js';

const LANES = 32;
/** A follower that has left comes back once this many others have, and has missed a few broadcasts by then. */
const AWAY = 20;
/** The journal's entries, and the engine's tables, which grow with the crowd and do not shrink again. */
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
  const tally = { faults: {}, churned: 0, echoes: 0, broadcasts: 0, followed: 0, resumed: 0 };
  const witnesses = [];
  const away = [];
  const lingering = [];
  const retire = async (witness, last) => {
    await witness.close(last);
    tally.echoes += witness.echoed;
    tally[witness instanceof Follower ? 'followed' : 'broadcasts'] += witness.broadcasts;
  };
  const resume = (follower) => (tally.resumed++, follower.open(url));
  const successorOf = (witness) => {
    if (!(witness instanceof Follower)) return new Witness().open(url);
    return away.push(witness) > AWAY ? resume(away.shift()) : new Follower().open(url);
  };
  await inLanes(size, async (n) => witnesses.push(await (n % 10 ? new Witness() : new Follower()).open(url)));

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
    witnesses.push(churns ? await successorOf(witness) : witness);
    tally.churned += churns;
    if (n > 0 && n % 100_000 === 0) console.error(`${n} faults`);
  });

  await Promise.all(lingering);
  for (const follower of away) witnesses.push(await resume(follower));
  const last = await subject.broadcast();
  await inLanes(witnesses.length, (n) => retire(witnesses[n], last));
  return tally;
}

const inMiB = (bytes) => (bytes / 2 ** 20).toFixed(1);
const megabytes = ({ heap, code }) => `${inMiB(heap)} MiB (${inMiB(code)} of it compiled code)`;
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
console.log(`Followers checked ${tally.followed} entries across ${tally.resumed} resumes, with no gap.`);
console.log(
  `Heap and buffers: ${megabytes(before)} before, ${megabytes(after)} after. Handles: ${before.handles} and ${after.handles}.`,
);
assert.deepEqual([after.handles, after.rooms], [before.handles, 0]);
assert.ok(
  after.heap - after.code < before.heap - before.code + HEAP_SLACK,
  'The heap did not come back to its baseline.',
);
