import { clock, svg } from './dom.js';

const SPAN = 120_000;
const GUTTER = 52;
const AXIS = 20;
const LABEL_WIDTH = 70;
const compact = new Intl.NumberFormat('en', { notation: 'compact' });

/** The least of 2, 4, 10, 20, 40, … that is above the value, so that its half is round too. */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return [2, 4, 10].map((step) => step * power).find((top) => top >= value);
}

/** Round times in a span, as many as there is room to label. */
function timesIn(now, span, width) {
  const step = [5000, 10_000, 15_000, 30_000].find((each) => (each / span) * width >= LABEL_WIDTH) ?? 60_000;
  const first = Math.ceil((now - span) / step) * step;
  return Array.from({ length: Math.floor((now - first) / step) + 1 }, (_, index) => first + index * step);
}

/** Lines over the last two minutes. Returns the function that adds one value to each. */
export function chart(root, unit = '') {
  let samples = [];
  return (...values) => {
    const now = Date.now();
    samples = [...samples.filter(({ at }) => at <= now && now - at <= SPAN), { at: now, values }];
    const { width, height } = root.getBoundingClientRect();
    const top = ceiling(Math.max(...samples.flatMap((sample) => sample.values)));
    // It starts with a short span and widens, so that the first seconds are readable.
    const span = Math.max(15_000, now - samples[0].at);
    const x = (at) => width - ((now - at) / span) * (width - GUTTER);
    const y = (value) => height - AXIS - (value / top) * (height - AXIS - 8);
    const grid = [0, top / 2, top].flatMap((value) => [
      svg('line', { class: 'grid', x1: GUTTER, x2: width, y1: y(value), y2: y(value) }),
      svg('text', { class: 'tick', x: GUTTER - 6, y: y(value) + 4 }, compact.format(value) + unit),
    ]);
    const axis = timesIn(now, span, width - GUTTER).flatMap((at) => [
      svg('line', { class: 'grid', x1: x(at), x2: x(at), y1: y(0), y2: y(0) + 4 }),
      x(at) < width - 26 ? svg('text', { class: 'tick time', x: x(at), y: height - 3 }, clock(at)) : '',
    ]);
    const lines = values.map((_, index) =>
      svg('polyline', {
        class: `series-${index}`,
        points: samples.map((sample) => `${x(sample.at)},${y(sample.values[index])}`).join(' '),
      }),
    );
    root.replaceChildren(...grid, ...axis, ...lines);
  };
}
