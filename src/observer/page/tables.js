import { $, bytes, counted, duration, figure, html, link, redraw } from './dom.js';
import { SLOW_LOOP } from './troubles.js';

const NONE = '–';
const text = (value) => html('bdi', {}, value);
const flagged = (value, bad) => (bad ? html('span', { class: 'badge warn' }, value) : value);

/** Without `rows`, the app did not say. */
function drawTable(id, rows, cellsOf, empty) {
  const row = (item) => html('tr', {}, ...cellsOf(item).map((cell) => html('td', {}, cell)));
  const note = html('tr', {}, html('td', { colspan: 9, class: 'more' }, rows ? empty : 'No answer.'));
  redraw($(id).tBodies[0], rows?.length > 0 ? rows.map(row) : [note]);
}

export function drawLoads(loads) {
  const cellsOf = ({ path, node, user, rate, mailbox, buffered }) => [
    link(path, node ? `${path} on ${node}` : path),
    text(user ?? NONE),
    figure(rate),
    figure(mailbox),
    bytes(buffered),
  ];
  drawTable('loads', loads, cellsOf, 'No connections.');
}

export function drawRooms(rooms) {
  const cellsOf = ({ room, kept, members, followers, present }) => [
    text(room),
    kept === null
      ? NONE
      : flagged(kept === undefined ? 'no answer' : counted(kept, 'entry', 'entries'), kept === undefined),
    ...[members, followers, present].map(figure),
  ];
  drawTable('rooms', rooms, cellsOf, 'No room has members.');
}

/** Only this machine's nodes have vitals. */
export function drawNodes(nodes, vitals) {
  const cellsOf = ({ name, self, pid, state, connections }) => {
    const { rss, heap, delay = null } = vitals.find((each) => self || each.pid === pid) ?? {};
    return [
      text(name),
      flagged(state, state !== 'up'),
      figure(connections),
      ...[rss, heap].map((size) => (size === undefined ? NONE : bytes(size))),
      delay === null ? NONE : flagged(duration(delay), delay >= SLOW_LOOP),
    ];
  };
  drawTable('nodes', nodes, cellsOf, 'None.');
}
