import { svg } from './dom.js';

const STEP = 124;
const BOX = { width: 88, height: 28 };
const RISE = 11;

/** Neighbours are joined straight. Other transitions arch above the row, or below it when they lead back. */
function edge({ from, to, event }, states, lit) {
  const [start, end] = [states.indexOf(from), states.indexOf(to)];
  const [x1, x2] = [(start + 0.5) * STEP, (end + 0.5) * STEP];
  const side = end > start ? -1 : 1;
  const y = (side * BOX.height) / 2;
  const peak = y + side * RISE * Math.abs(end - start);
  const straight = end === start + 1;
  const d = straight
    ? `M${x1 + BOX.width / 2},0 H${x2 - BOX.width / 2 - 1}`
    : `M${x1 - side * 14},${y} C${x1 - side * 14},${peak} ${x2 + side * 14},${peak} ${x2 + side * 14},${y}`;
  const labelY = straight ? 26 : y + (peak - y) * 0.75 + (side > 0 ? 11 : -3);
  return svg(
    'g',
    { class: lit ? 'edge lit' : 'edge' },
    svg('path', { d, 'marker-end': 'url(#arrow)' }, svg('title', {}, event)),
    lit ? svg('text', { x: (x1 + x2) / 2, y: labelY }, event) : '',
  );
}

/** The states in a row, with the current one lit and the ways out of it named. */
export function drawStatechart(root, { states, transitions, current }) {
  const reach = (sign) =>
    Math.max(1, ...transitions.map(({ from, to }) => sign * (states.indexOf(to) - states.indexOf(from))));
  const [above, below] = [reach(1), reach(-1)].map((steps) => BOX.height / 2 + RISE * steps * 0.75 + 14);
  const width = Math.max(7, states.length) * STEP;
  root.setAttribute('viewBox', `${(states.length * STEP - width) / 2} ${-above} ${width} ${above + below}`);
  const arrow = svg(
    'marker',
    { id: 'arrow', viewBox: '0 0 8 8', refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: 'auto' },
    svg('path', { d: 'M0,0 8,4 0,8z' }),
  );
  const boxes = states.map((state, index) =>
    svg(
      'g',
      { class: current.includes(state) ? 'state lit' : 'state', transform: `translate(${(index + 0.5) * STEP})` },
      svg('rect', { x: -BOX.width / 2, y: -BOX.height / 2, ...BOX, rx: 7 }),
      svg('text', { y: 4.5 }, state.length > 12 ? `${state.slice(0, 11)}…` : state),
    ),
  );
  root.replaceChildren(arrow, ...transitions.map((each) => edge(each, states, current.includes(each.from))), ...boxes);
}
