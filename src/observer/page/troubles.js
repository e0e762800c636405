import { $, clock, counted, duration, figure, html, link, redraw } from './dom.js';

export const SLOW_LOOP = 200;
const MAX_ALERTS = 8;

/** A row for each group. It is kept, so that one that is open stays open. */
let rows = new Map();

function drawGroup({ key, count, first, last, error, frames, path, user, node, lastMessage }) {
  const row = rows.get(key) ?? html('details', {}, html('summary', {}), html('dl', {}));
  redraw(row.firstChild, [
    html('b', { class: 'badge bad' }, `${figure(count)}×`),
    html('bdi', { class: 'error' }, error),
    html('bdi', { class: 'note' }, path),
    html('time', {}, clock(last)),
  ]);
  const fields = {
    'last in': path.startsWith('/') ? link(path) : path,
    node,
    user,
    'last message': lastMessage,
    'first seen': clock(first),
    stack: frames.join('\n') || undefined,
  };
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  redraw(
    row.lastChild,
    given.flatMap(([name, value]) => [html('dt', {}, name), html('dd', {}, value)]),
  );
  return [key, row];
}

function alertsOf(tree, { marks, stuck, vitals }) {
  const down = new Map(vitals.flatMap((node) => node.down).map(({ path, state }) => [path, state]));
  return [
    ...(tree.silent ?? []).map((name) => [`Node ${name} does not answer.`]),
    ...vitals
      .filter(({ delay }) => delay >= SLOW_LOOP)
      .map(({ name, delay }) => [`The event loop of node ${name} ran ${duration(delay)} late.`]),
    ...Array.from(down, ([path, state]) => [
      link(path),
      ` is ${state === 'backoff' ? 'waiting to try again' : state}.`,
    ]),
    ...stuck.map(({ path, duration: ms, mailbox }) => [
      link(path),
      ` has been in one callback for ${duration(ms)} or more, with ${counted(mailbox, 'message')} waiting.`,
    ]),
    ...marks
      .filter(({ stalls }) => stalls > 0)
      .map(({ path, stalls }) => [link(path), ` blocked the event loop ${counted(stalls, 'time')}.`]),
  ];
}

export function drawTroubles(tree, trouble) {
  const { crashes, marks, known } = trouble;
  const alerts = alertsOf(tree, trouble);
  const crashed = crashes.reduce((sum, { count }) => sum + count, 0);
  const [restarts, redials] = ['restarts', 'redials'].map((what) => marks.reduce((sum, mark) => sum + mark[what], 0));
  const parts = [
    crashed > 0 && `${counted(crashed, 'recent crash', 'recent crashes')} of ${counted(crashes.length, 'kind')}`,
    restarts > 0 && counted(restarts, 'restart'),
    redials > 0 && counted(redials, 'redial'),
    alerts.length > 0 && counted(alerts.length, 'warning'),
  ].filter(Boolean);
  const quiet = known
    ? 'No crashes, restarts or stalls in the last 15 minutes'
    : "This app's sockvisor is too old to list its crashes";
  $('verdict').textContent = parts.join(', ') || quiet;
  $('trouble').dataset.level = crashed > 0 ? 'bad' : parts.length > 0 || !known ? 'warn' : 'good';
  redraw(
    $('alerts'),
    alerts.slice(0, MAX_ALERTS).map((alert) => html('li', {}, ...alert)),
  );

  // Newest kind first, and not by the latest crash, or rows would jump about under the pointer.
  rows = new Map(crashes.toSorted((a, b) => b.first - a.first).map(drawGroup));
  const list = [...rows.values()];
  const { children } = $('crashes');
  if (list.length !== children.length || list.some((row, at) => row !== children[at]))
    $('crashes').replaceChildren(...list);
}

/** What is shown may be out of date. */
export function drawOutOfReach() {
  $('verdict').textContent = 'The app does not answer. This is what it last showed.';
  $('trouble').dataset.level = 'bad';
}
