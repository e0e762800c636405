import { printable } from '../base/printable.js';
import type { Summary } from '../console/summary.js';
import type { Paint } from './style.js';

const COLORS: Record<string, 'green' | 'red'> = { running: 'green', open: 'green', stopped: 'red' };
const count = (n: number): string => n.toLocaleString('en');

/** Under `--nodes`: where it is, unless it is the same on all `among`. The root says how many there are. */
function whereabouts({ nodes, phase }: Summary, among: number | undefined): string[] {
  const phases = Object.entries(nodes ?? {});
  const on = (wanted: string): string =>
    `on node ${phases.flatMap(([name, each]) => (each === wanted ? name : [])).join(' and ')}`;
  const kinds = [...new Set(phases.map(([, each]) => each))];
  const all = among === undefined && nodes ? [`${phases.length} node${phases.length === 1 ? '' : 's'}`] : [];
  if (kinds.length <= 1 && phases.length >= (among ?? 0)) return all;
  const running = kinds.filter((each) => each !== 'standby');
  return [
    ...all,
    ...running.map((each) => (running.length === 1 && each === phase ? on(each) : `${each} ${on(each)}`)),
  ];
}

function describeNode(node: Summary, label: string, paint: Paint, among: number | undefined): string {
  const many = node.kind === 'server' || node.kind === 'pool';
  const notes = [
    node.name !== null && node.name !== node.id && `name ${node.name}`,
    node.user !== undefined && `user ${node.user}`,
    node.address,
    node.everyInterface && 'on every interface',
    ...whereabouts(node, among),
    many && `${count(node.count)} connection${node.count === 1 ? '' : 's'}`,
    ...Object.entries(node.versions ?? {}).map(([version, n]) => `version ${version}${many ? ` on ${count(n)}` : ''}`),
    node.restarts > 0 && `${count(node.restarts)} restart${node.restarts === 1 ? '' : 's'}`,
  ];
  const parts = [
    paint('bold', printable(label)),
    paint('dim', node.kind),
    paint(COLORS[node.phase] ?? 'yellow', node.phase),
    node.suspended && paint('yellow', 'suspended'),
    printable(notes.filter(Boolean).join(', ')),
  ];
  return parts.filter(Boolean).join('  ');
}

function linesOf(node: Summary, label: string, paint: Paint, among?: number): string[] {
  const nodes = among ?? Object.keys(node.nodes ?? {}).length;
  const branches = node.children.map((child) => linesOf(child, child.id, paint, nodes));
  const omitted = Object.entries(node.omitted ?? {}).map(([phase, n]) => `${count(n)} ${phase}`);
  if (omitted.length > 0) branches.push([paint('dim', `and ${omitted.join(', ')}`)]);
  const below = branches.flatMap((lines, index) => {
    const [first, rest] = index === branches.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return lines.map((line, row) => (row === 0 ? first : rest) + line);
  });
  return [describeNode(node, label, paint, among), ...below];
}

/** The tree as a drawing, with one line for each process. */
export function drawTree(root: Summary, paint: Paint): string {
  return linesOf(root, root.path, paint).join('\n');
}
