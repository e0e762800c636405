import { $, counted, figure, html, redraw } from './dom.js';

const within = (path, branch) => path === branch || path.startsWith(`${branch}/`);

/** What has gone wrong at a path or below it. */
function marksOf({ path }, { marks, stuck }) {
  const sum = (what) => marks.reduce((total, mark) => total + (within(mark.path, path) ? mark[what] : 0), 0);
  const [crashes, restarts, redials] = ['crashes', 'restarts', 'redials'].map(sum);
  const stalls = sum('stalls') + stuck.filter((each) => within(each.path, path)).length;
  const badge = (kind, text) => html('span', { class: `badge ${kind}` }, text);
  return [
    crashes > 0 && badge('bad', counted(crashes, 'crash', 'crashes')),
    stalls > 0 && badge('warn', counted(stalls, 'stall')),
    restarts > 0 && badge('warn', counted(restarts, 'restart')),
    redials > 0 && badge('warn', counted(redials, 'redial')),
  ].filter(Boolean);
}

function branch(node, selected, trouble) {
  const crowd = node.kind === 'server' || node.kind === 'pool';
  const marks = marksOf(node, trouble);
  const row = html(
    'button',
    { 'data-path': node.path, 'aria-current': node.path === selected },
    html('bdi', { class: 'id' }, node.id),
    html('bdi', { class: 'note' }, node.user ?? (crowd ? `${node.kind} of ${figure(node.count)}` : node.kind)),
    node.restarts > 0
      ? html('span', { class: 'restarts', title: 'Its own restarts, ever' }, `↻ ${figure(node.restarts)}`)
      : '',
    html('span', { class: 'phase', 'data-phase': node.phase }, node.suspended ? 'suspended' : node.phase),
    marks.length > 0 ? html('span', { class: 'marks' }, ...marks) : '',
  );
  const omitted = Object.entries(node.omitted ?? {}).map(([phase, count]) => `${figure(count)} ${phase}`);
  const more = omitted.length > 0 ? html('li', { class: 'more' }, `and ${omitted.join(', ')}`) : '';
  return html('li', {}, row, html('ul', {}, ...node.children.map((child) => branch(child, selected, trouble)), more));
}

export function drawTree(tree, selected, trouble) {
  redraw($('tree'), [html('ul', {}, branch(tree, selected, trouble))]);
}
