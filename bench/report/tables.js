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

const byPeer = ({ peers }, cell) => Object.keys(PEERS).map((peer) => (peers[peer] ? cell(peers[peer]) : '–'));
const withCost = (own, cost) => (own.ratio === 1 && own.spread[0] === own.spread[1] ? cost : spreadTimes(own));

const TABLES = [
  {
    kind: 'messages',
    caption:
      "Messages per second of server CPU, against ws with bufferutil. Higher is better. ws's column has its CPU for one.",
    head: ['Workload', ...Object.values(PEERS)],
    cells: (row) => byPeer(row, (own) => withCost(own, `${figure(1e6 / own.perCpuSecond)} µs`)),
  },
  {
    kind: 'cost',
    caption: 'What a connection costs, against ws. Lower is better.',
    head: ['Cost', ...Object.values(PEERS)],
    cells: (row) => byPeer(row, (own) => withCost(own, `${figure(own.value)} ${row.unit}`)),
  },
  {
    kind: 'ratio',
    caption: 'What each feature costs.',
    head: ['Ratio', 'Measured'],
    cells: (row) => [spreadTimes(row)],
  },
];

const markdown = (caption, head, rows) =>
  rows.length > 0
    ? `${caption}\n\n${[head, head.map(() => '---'), ...rows].map((line) => `| ${line.join(' | ')} |`).join('\n')}`
    : [];

/** Markdown. Each of `others` is a `{ node, results }`, and gets a column for sockvisor's ratios there. */
export function tables(results, others = []) {
  const ofKind = (kind) => results.filter((row) => row.kind === kind);
  const elsewhere = ({ title }) =>
    others.map((other) => {
      const row = other.results.find((each) => each.title === title);
      return row ? spreadTimes(row.peers?.sockvisor ?? row) + (met(row) ? '' : ' **missed**') : '–';
    });
  const ratios = TABLES.flatMap(({ kind, caption, head, cells }) =>
    markdown(
      caption,
      [...head, 'Target', ...others.map(({ node }) => `On Node ${node}`)],
      ofKind(kind).map((row) => [row.title, ...cells(row), goal(row), ...elsewhere(row)]),
    ),
  );
  const figures = ofKind('figure').map(({ title, value }) => [title, value]);
  return ratios.concat(markdown('Other figures.', ['What', 'Measured'], figures)).join('\n\n');
}
