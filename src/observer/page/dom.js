export const $ = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** A string among the children is always text, never markup. */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

export const figure = (number) => Math.round(number).toLocaleString('en');

export const counted = (count, one, many = `${one}s`) => `${figure(count)} ${count === 1 ? one : many}`;

export const clock = (time) => new Date(time).toLocaleTimeString('en-GB');

export function bytes(count) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, count)) / 10));
  return power === 0 ? `${count} B` : `${(count / 1024 ** power).toFixed(1)} ${' KMG'[power]}iB`;
}

export function duration(ms) {
  const units = [
    ['d', 86_400_000],
    ['h', 3_600_000],
    ['min', 60_000],
    ['s', 1000],
  ];
  const at = units.findIndex(([, size]) => ms >= size);
  if (at < 0) return `${Math.round(ms)} ms`;
  const [[unit, size], [lesser, part] = []] = units.slice(at);
  return `${Math.floor(ms / size)} ${unit}${lesser ? ` ${Math.floor((ms % size) / part)} ${lesser}` : ''}`;
}

/** Text that selects the process at a path. */
export const link = (path, text = path) =>
  html('button', { type: 'button', class: 'link', 'data-select': path }, html('bdi', {}, text));

/** Leaves alone what has not changed or is being selected, and keeps the focus on the same process. */
export function redraw(root, nodes) {
  const same = nodes.length === root.children.length && nodes.every((node, at) => node.isEqualNode(root.children[at]));
  const selection = getSelection();
  if (same || (!selection.isCollapsed && root.contains(selection.anchorNode))) return;
  const targetOf = ({ dataset }) => dataset.path ?? dataset.select;
  const focused = root.contains(document.activeElement) && targetOf(document.activeElement);
  root.replaceChildren(...nodes);
  if (focused)
    [...root.querySelectorAll('button')].find((button) => targetOf(button) === focused)?.focus({ preventScroll: true });
}
