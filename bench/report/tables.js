import { PEERS } from '../peers/index.js';

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en');
export const times = (ratio) => `${ratio.toFixed(ratio < 10 ? 2 : 1)}×`;

/** With the least and greatest of its rounds. The baseline has none. */
export const spreadTimes = ({ ratio, spread: [least, most] }) =>
  least === most ? times(ratio) : `${times(ratio)} (${times(least).slice(0, -1)}–${times(most).slice(0, -1)})`;

export function met({ target: { atLeast = 0, atMost = Infinity } = {}, ratio, peers }) {
  const value = peers?.sockvisor.ratio ?? ratio ?? 0;
  return value >= atLeast && value <= atMost;
}

function goal(result) {
  const { atLeast, atMost } = result.target ?? {};
  return result.target ? `${atLeast ? `≥ ${atLeast}` : `≤ ${atMost}`}×${met(result) ? '' : ' **missed**'}` : '';
}

const NAMES = Object.values(PEERS);
const byPeer = ({ peers }, cell) => Object.keys(PEERS).map((peer) => (peers[peer] ? cell(peers[peer]) : '–'));
const latency = ({ p50, p99 }) => `${figure(p50)} / ${figure(p99)}`;

const TABLES = [
  {
    kind: 'messages',
    caption: 'Messages per second of CPU, against ws with bufferutil. Higher is better.',
    head: ['Workload', ...NAMES, 'Target'],
    cells: (row) => [...byPeer(row, (own) => `${spreadTimes(own)}, ${figure(1e6 / own.perCpuSecond)} µs`), goal(row)],
  },
  {
    kind: 'messages',
    caption: 'Messages per second, and the p50 / p99 latency in milliseconds at that load.',
    head: ['Workload', ...NAMES],
    cells: (row) => byPeer(row, (own) => figure(own.perSecond) + (own.p50 ? `; ${latency(own)}` : '')),
  },
  {
    kind: 'cost',
    caption: 'What a connection costs. Lower is better.',
    head: ['Cost', ...NAMES, 'Target'],
    cells: (row) => [...byPeer(row, (own) => `${spreadTimes(own)}, ${figure(own.value)} ${row.unit}`), goal(row)],
  },
  {
    kind: 'growth',
    caption: 'Growth: microseconds of CPU for each item.',
    head: ['Step', 'At 1,000', 'At the larger size', 'Ratio', 'Target'],
    cells: (row) => [figure(row.small), figure(row.large), times(row.ratio), goal(row)],
  },
  {
    kind: 'cluster',
    caption: 'From a sender on one node to a room of 100 on another.',
    head: ['Workload', 'Deliveries per second', 'p50 / p99 in ms'],
    cells: (row) => [figure(row.perSecond), latency(row)],
  },
  {
    kind: 'figure',
    caption: 'Operating.',
    head: ['What', 'Measured', 'Target'],
    cells: (row) => [row.value, goal(row)],
  },
];

/** Markdown. */
export function tables(results) {
  return TABLES.flatMap(({ kind, caption, head, cells }) => {
    const rows = results.filter((row) => row.kind === kind).map((row) => [row.title, ...cells(row)]);
    const lines = [head, head.map(() => '---'), ...rows].map((line) => `| ${line.join(' | ')} |`);
    return rows.length > 0 ? `${caption}\n\n${lines.join('\n')}` : [];
  }).join('\n\n');
}
