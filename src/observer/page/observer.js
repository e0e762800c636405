import { chart } from './chart.js';
import { drawDetail, followTrace } from './detail.js';
import { $, figure } from './dom.js';
import { drawTree } from './tree.js';

const INTERVAL = 1000;

const token = new URLSearchParams(location.search).get('token');
const urlOf = (path, query) => `${path}?${new URLSearchParams({ token, ...query })}`;
const plotConnections = chart($('connections-chart'));
const plotRates = chart($('rates-chart'));

let target = '';
let last;
let timer;
let asked = 0;

function plot(totals) {
  const at = performance.now();
  $('connections').textContent = figure(totals.connections);
  if (last && at - last.at < INTERVAL / 2) return;
  plotConnections(totals.connections);
  if (last) {
    const rates = ['in', 'out'].map((way) => Math.max(0, ((totals[way] - last[way]) * 1000) / (at - last.at)));
    [$('in').textContent, $('out').textContent] = rates.map(figure);
    plotRates(...rates);
  }
  last = { at, ...totals };
}

function trace() {
  followTrace(target && !document.hidden && urlOf('trace', { target }));
}

function showLink(live) {
  const was = $('link').dataset.phase;
  $('link').textContent = live ? 'live' : 'not reachable';
  $('link').dataset.phase = live ? 'open' : 'stopped';
  if (live && was === 'stopped') trace();
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked;
  const snapshot = await fetch(urlOf('snapshot', { target, find: $('find').value }))
    .then((response) => response.ok && response.json())
    .catch(() => false);
  if (turn !== asked) return;
  timer = setTimeout(refresh, INTERVAL);
  showLink(Boolean(snapshot));
  if (!snapshot) return;
  $('app').textContent = snapshot.name;
  plot(snapshot.totals);
  drawTree(snapshot.tree, target);
  if (target) drawDetail(target, snapshot.status, snapshot.diagram);
}

function select({ target: clicked }) {
  const path = clicked.closest('[data-path]')?.dataset.path;
  if (path === undefined || path === target) return;
  target = path;
  $('trace').replaceChildren();
  trace();
  refresh();
}

// Not `click` alone: the row may be redrawn between the press and the release.
$('tree').addEventListener('pointerdown', select);
$('tree').addEventListener('click', select);
$('find').addEventListener('input', refresh);
document.addEventListener('visibilitychange', trace);
refresh();
