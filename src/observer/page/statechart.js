import { svg } from './dom.js';

const STEP = 36;
const BOX = { width: 104, height: 24 };
const BOW = 9;
const LABEL = 18;

const cut = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** To the next state it is straight. The others bow out on the left. */
function edge({ from, to, event }, states, lit) {
  const [start, end] = [states.indexOf(from), states.indexOf(to)];
  const [y1, y2] = [start * STEP + 4, end * STEP - 4];
  const peak = -BOW * Math.min(6, Math.abs(end - start) + 1);
  const d =
    end === start + 1
      ? `M${BOX.width / 2},${start * STEP + BOX.height / 2} V${end * STEP - BOX.height / 2 - 1}`
      : `M0,${y1} C${peak},${y1} ${peak},${y2} -1,${y2}`;
  return svg(
    'g',
    { class: lit ? 'edge lit' : 'edge' },
    svg('path', { d, 'marker-end': 'url(#arrow)' }, svg('title', {}, event)),
  );
}

/** The states in a column, never scaled down. The current one is lit, and each that it leads to says on what. */
export function drawStatechart(root, { states, transitions, current }) {
  const isLit = ({ from }) => current.includes(from);
  const [width, height] = [280, states.length * STEP];
  root.setAttribute('viewBox', `${-BOW * 5} ${-STEP / 2} ${width} ${height}`);
  root.setAttribute('width', width);
  root.setAttribute('height', height);
  const arrow = svg(
    'marker',
    { id: 'arrow', viewBox: '0 0 8 8', refX: 7, refY: 4, markerWidth: 5, markerHeight: 5, orient: 'auto' },
    svg('path', { d: 'M0,0 8,4 0,8z' }),
  );
  const boxes = states.map((state, index) => {
    const ways = transitions.filter((each) => isLit(each) && each.to === state);
    const events = [...new Set(ways.map(({ event }) => event))].join(', ');
    return svg(
      'g',
      { transform: `translate(0 ${index * STEP})` },
      svg('title', {}, events ? `${state}, on ${events}` : state),
      svg(
        'g',
        { class: current.includes(state) ? 'state lit' : 'state' },
        svg('rect', { y: -BOX.height / 2, ...BOX, rx: 7 }),
        svg('text', { x: BOX.width / 2, y: 4.5 }, cut(state, 13)),
      ),
      events && svg('text', { class: 'event', x: BOX.width + 8, y: 4 }, cut(`on ${events}`, LABEL)),
    );
  });
  const edges = transitions.toSorted((a, b) => isLit(a) - isLit(b)).map((each) => edge(each, states, isLit(each)));
  root.replaceChildren(arrow, ...edges, ...boxes);
}
