import { $, figure, html } from './dom.js';

let drawn;

function branch(node, selected) {
  const crowd = node.kind === 'server' || node.kind === 'pool';
  const row = html(
    'button',
    { 'data-path': node.path, 'aria-current': node.path === selected },
    html('bdi', { class: 'id' }, node.id),
    html('bdi', { class: 'note' }, node.user ?? (crowd ? `${node.kind} of ${figure(node.count)}` : node.kind)),
    node.restarts > 0 ? html('span', { class: 'restarts', title: 'Restarts' }, `↻ ${figure(node.restarts)}`) : '',
    html('span', { class: 'phase', 'data-phase': node.phase }, node.suspended ? 'suspended' : node.phase),
  );
  const omitted = Object.entries(node.omitted ?? {}).map(([phase, count]) => `${figure(count)} ${phase}`);
  const more = omitted.length > 0 ? html('li', { class: 'more' }, `and ${omitted.join(', ')}`) : '';
  return html('li', {}, row, html('ul', {}, ...node.children.map((child) => branch(child, selected)), more));
}

export function drawTree(tree, selected) {
  const signature = JSON.stringify([tree, selected]);
  if (signature === drawn) return;
  drawn = signature;
  const focused = document.activeElement?.dataset.path;
  $('tree').replaceChildren(html('ul', {}, branch(tree, selected)));
  if (focused) [...$('tree').querySelectorAll('button')].find(({ dataset }) => dataset.path === focused)?.focus();
}
