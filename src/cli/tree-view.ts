import { printable } from '../base/printable.js';
import type { Summary } from '../console/summary.js';
import type { Paint } from './style.js';

const COLORS: Record<string, 'green' | 'red'> = { running: 'green', open: 'green', stopped: 'red' };
const count = (n: number): string => n.toLocaleString('en');

function describeNode(node: Summary, label: string, paint: Paint): string {
  const many = node.kind === 'server' || node.kind === 'pool';
  const notes = [
    node.name !== null && node.name !== node.id && `name ${node.name}`,
    node.user !== undefined && `user ${node.user}`,
    node.address,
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

function linesOf(node: Summary, label: string, paint: Paint): string[] {
  const branches = node.children.map((child) => linesOf(child, child.id, paint));
  const omitted = Object.entries(node.omitted ?? {}).map(([phase, n]) => `${count(n)} ${phase}`);
  if (omitted.length > 0) branches.push([paint('dim', `and ${omitted.join(', ')}`)]);
  const below = branches.flatMap((lines, index) => {
    const [first, rest] = index === branches.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return lines.map((line, row) => (row === 0 ? first : rest) + line);
  });
  return [describeNode(node, label, paint), ...below];
}

/** The tree as a drawing, with one line for each process. */
export function drawTree(root: Summary, paint: Paint): string {
  return linesOf(root, root.path, paint).join('\n');
}
