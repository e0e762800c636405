import { $, html } from './dom.js';
import { drawStatechart } from './statechart.js';

const MAX_LINES = 300;
const WIDE = 28;

let source;
let paused = false;

function shown(value) {
  if (typeof value === 'number') return value.toLocaleString('en');
  return typeof value === 'string' ? value : JSON.stringify(value);
}

/** `status` is null once the process is gone. What it last showed stays. */
export function drawDetail(path, status, diagram) {
  $('selected').textContent = status ? path : `${path} (gone)`;
  if (!status || !diagram) return $('statechart').replaceChildren();
  drawStatechart($('statechart'), diagram);
  // A redraw would drop the text that the operator is selecting.
  if (!getSelection().isCollapsed && $('status').contains(getSelection().anchorNode)) return;
  const fields = Object.entries(status).filter(([name, value]) => value !== null && !/^(path|history)$/.test(name));
  $('status').replaceChildren(
    ...fields.map(([name, value]) => {
      const text = shown(value);
      const size = text.length > WIDE * 2 ? 'whole' : text.length > WIDE / 2 ? 'wide' : '';
      return html('div', { class: size }, html('dt', {}, name), html('dd', {}, html('bdi', {}, text)));
    }),
  );
}

/** Traces nothing without a URL. */
export function followTrace(url) {
  source?.close();
  if (!url) return;
  source = new EventSource(url);
  source.addEventListener('message', ({ data }) => {
    if (paused) return;
    const list = $('trace');
    list.prepend(html('li', {}, JSON.parse(data).line));
    if (list.childElementCount > MAX_LINES) list.lastElementChild.remove();
  });
}

$('pause').addEventListener('click', () => {
  paused = !paused;
  $('pause').textContent = paused ? 'Resume' : 'Pause';
});
