import { chart } from './chart.js';
import { drawDetail, followTrace } from './detail.js';
import { $, figure } from './dom.js';
import { drawLoads, drawNodes, drawRooms } from './tables.js';
import { drawTree } from './tree.js';
import { drawOutOfReach, drawTroubles } from './troubles.js';

const INTERVAL = 1000;
/** An app whose event loop is blocked keeps its socket, and says nothing. */
const PATIENCE = 4000;

const token = new URLSearchParams(location.search).get('token');
const urlOf = (path, query) => `${path}?${new URLSearchParams({ token, ...query })}`;
const plotConnections = chart($('connections-chart'));
const plotRates = chart($('rates-chart'), '/s');
const plotCrashes = chart($('crashes-chart'), '/s');

let target = '';
let sort = 'rate';
let vitals = [];
/** `null` until the first answer. */
let nodes = null;
let last;

function plot(totals) {
  const at = performance.now();
  $('connections').textContent = figure(totals.connections);
  if (last && at - last.at < INTERVAL / 2) return;
  plotConnections(totals.connections);
  if (last) {
    const rates = ['in', 'out', 'crashes'].map((what) =>
      Math.max(0, ((totals[what] - last[what]) * 1000) / (at - last.at)),
    );
    [$('in').textContent, $('out').textContent, $('crash-rate').textContent] = rates.map(figure);
    plotRates(rates[0], rates[1]);
    plotCrashes(rates[2]);
  }
  last = { at, ...totals };
}

function trace() {
  followTrace(target && !document.hidden && urlOf('trace', { target }), target);
}

function showLink(live) {
  const was = $('link').dataset.phase;
  $('link').textContent = live ? 'live' : 'not reachable';
  $('link').dataset.phase = live ? 'open' : 'stopped';
  if (!live) drawOutOfReach();
  else if (was === 'stopped') trace();
}

/** Asks again and again, one request at a time, while the page is in view. Returns the function that asks now. */
function poll(path, interval, query, draw, overdue) {
  let timer;
  let [asking, outdated] = [false, false];
  async function ask() {
    outdated = asking;
    if (asking) return;
    clearTimeout(timer);
    if (document.hidden) return void (timer = setTimeout(ask, INTERVAL));
    asking = true;
    timer = overdue && setTimeout(overdue, PATIENCE);
    const answer = await fetch(urlOf(path, query()))
      .then((response) => (response.ok ? response.json() : undefined))
      .catch(() => undefined);
    clearTimeout(timer);
    asking = false;
    if (outdated) return ask();
    timer = setTimeout(ask, interval);
    draw(answer);
  }
  ask();
  return ask;
}

function drawSnapshot(snapshot) {
  showLink(Boolean(snapshot));
  if (!snapshot) return;
  const { name, tree, totals, troubles, status, diagram } = snapshot;
  const { total = 0, crashes = [], marks = [] } = troubles ?? {};
  ({ vitals } = snapshot);
  const trouble = { known: Boolean(troubles), crashes, marks, vitals, stuck: vitals.flatMap(({ stuck }) => stuck) };
  $('app').textContent = name;
  plot({ ...totals, crashes: total });
  drawTroubles(tree, trouble);
  drawTree(tree, target, trouble);
  if (target) drawDetail(target, status, diagram);
  if (nodes !== null) drawNodes(nodes, vitals);
}

const refresh = poll(
  'snapshot',
  INTERVAL,
  () => ({ target, find: $('find').value }),
  drawSnapshot,
  () => showLink(false),
);
const refreshLoads = poll('connections', INTERVAL * 2, () => ({ sort, find: $('find').value }), drawLoads);
poll('rooms', INTERVAL * 3, () => ({}), drawRooms);
poll(
  'nodes',
  INTERVAL * 3,
  () => ({}),
  (answer) => drawNodes((nodes = answer), vitals),
);

function select({ type, target: clicked }) {
  // A finger that comes down on a row may be about to scroll.
  if (type === 'pointerdown' && matchMedia('(pointer: coarse)').matches) return;
  const { path: inTree, select: path = inTree } = clicked.closest('[data-path], [data-select]')?.dataset ?? {};
  if (path === undefined) return;
  if (type === 'click') $('selected').scrollIntoView({ block: 'nearest' });
  if (path === target) return;
  target = path;
  $('trace').replaceChildren();
  trace();
  refresh();
}

function sortBy({ target: clicked }) {
  if (!clicked.dataset.sort) return;
  sort = clicked.dataset.sort;
  $('loads').querySelector('[aria-sort]').removeAttribute('aria-sort');
  clicked.parentNode.setAttribute('aria-sort', 'descending');
  refreshLoads();
}

// Not `click` alone: the row may be redrawn between the press and the release.
document.addEventListener('pointerdown', select);
document.addEventListener('click', select);
$('loads').tHead.addEventListener('click', sortBy);
$('find').addEventListener('input', () => (refresh(), refreshLoads()));
document.addEventListener('visibilitychange', trace);
