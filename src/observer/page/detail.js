import { $, html, redraw } from './dom.js';
import { fieldsOf } from './fields.js';
import { drawStatechart } from './statechart.js';

const MAX_LINES = 300;
const WIDE = 28;

let source;
let paused = false;

/** `status` is null once the process is gone. What it last showed stays. */
export function drawDetail(path, status, diagram) {
  $('selected').textContent = status ? path : `${path} (gone)`;
  if (!status || !diagram) return $('statechart').replaceChildren();
  drawStatechart($('statechart'), diagram);
  const field = ([name, text]) => {
    const size = text.length > WIDE * 2 ? 'whole' : text.length > WIDE / 2 ? 'wide' : '';
    return html('div', { class: size }, html('dt', {}, name), html('dd', {}, html('bdi', {}, text)));
  };
  redraw($('status'), fieldsOf(status).map(field));
}

/** Traces nothing without a URL. The path is left out of its own lines, which a phone has no room for. */
export function followTrace(url, path) {
  source?.close();
  if (!url) return;
  source = new EventSource(url);
  source.addEventListener('message', ({ data }) => {
    if (paused) return;
    const list = $('trace');
    list.prepend(html('li', {}, JSON.parse(data).line.replace(` ${path} `, ' ')));
    if (list.childElementCount > MAX_LINES) list.lastElementChild.remove();
  });
}

$('pause').addEventListener('click', () => {
  paused = !paused;
  $('pause').textContent = paused ? 'Resume' : 'Pause';
});
