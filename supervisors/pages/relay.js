import { element, stayConnected } from './socket.js';

const MAX_ROWS = 100;
const MAX_TEXT = 500;
const MAX_BYTES = 48;
const RATE_WINDOW = 5;

const $ = (id) => document.getElementById(id);
const clock = new Intl.DateTimeFormat([], { timeStyle: 'medium', hourCycle: 'h23' });

let count = 0;
let links = 0;
let lastAt;
let paused = false;
let drawing = false;
/** Drawn once a frame, so that a fast feed costs no more than a slow one. */
let waiting = [];
const samples = [{ at: performance.now(), count }];

function preview(data) {
  if (typeof data === 'string') return data.length > MAX_TEXT ? `${data.slice(0, MAX_TEXT)}…` : data;
  const bytes = new Uint8Array(data, 0, Math.min(data.byteLength, MAX_BYTES));
  const hex = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(' ');
  return data.byteLength > MAX_BYTES ? `${hex}… (${data.byteLength.toLocaleString()} bytes)` : hex;
}

function row({ data, time }) {
  const kind = element('span', 'kind', typeof data === 'string' ? 'text' : 'binary');
  return element('li', '', element('time', '', clock.format(time)), kind, element('bdi', 'text', preview(data)));
}

function draw() {
  drawing = false;
  $('count').textContent = count.toLocaleString();
  if (lastAt) {
    const seconds = Math.floor((Date.now() - lastAt) / 1000);
    $('age').textContent = seconds < 2 ? 'now' : `${seconds} s ago`;
  }
  if (paused) return;
  const list = $('messages');
  list.prepend(...waiting.reverse().map(row));
  waiting = [];
  while (list.childElementCount > MAX_ROWS) list.lastElementChild.remove();
}

stayConnected({
  open: () => ($('reconnects').textContent = links++),
  message(data) {
    count++;
    lastAt = Date.now();
    if (waiting.push({ data, time: lastAt }) > MAX_ROWS) waiting.shift();
    if (!drawing) requestAnimationFrame(draw);
    drawing = true;
  },
});

setInterval(() => {
  const at = performance.now();
  const rate = ((count - samples[0].count) * 1000) / (at - samples[0].at);
  if (samples.push({ at, count }) > RATE_WINDOW) samples.shift();
  $('rate').textContent = rate.toLocaleString([], { maximumFractionDigits: rate < 10 ? 1 : 0 });
  draw();
}, 1000);

$('pause').addEventListener('click', () => {
  paused = !paused;
  $('pause').textContent = paused ? 'Resume' : 'Pause';
  draw();
});
