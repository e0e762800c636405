import { figure, svg } from './dom.js';

const SPAN = 120_000;
const GUTTER = 52;

/** The least of 1, 2, 4, 10, 20, 40, … that is above the value, so that its half is round too. */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return [2, 4, 10].map((step) => step * power).find((top) => top >= value);
}

/** Lines over the last two minutes. Returns the function that adds one value to each. */
export function chart(root) {
  let samples = [];
  return (...values) => {
    const now = performance.now();
    samples = [...samples.filter(({ at }) => now - at <= SPAN), { at: now, values }];
    const { width, height } = root.getBoundingClientRect();
    const top = ceiling(Math.max(...samples.flatMap((sample) => sample.values)));
    // It starts with a short span and widens, so that the first seconds are readable.
    const span = Math.max(15_000, now - samples[0].at);
    const x = (at) => width - ((now - at) / span) * (width - GUTTER);
    const y = (value) => height - 6 - (value / top) * (height - 14);
    const grid = [0, top / 2, top].flatMap((value) => [
      svg('line', { class: 'grid', x1: GUTTER, x2: width, y1: y(value), y2: y(value) }),
      svg('text', { class: 'tick', x: GUTTER - 6, y: y(value) + 4 }, figure(value)),
    ]);
    const lines = values.map((_, index) =>
      svg('polyline', {
        class: `series-${index}`,
        points: samples.map((sample) => `${x(sample.at)},${y(sample.values[index])}`).join(' '),
      }),
    );
    root.replaceChildren(...grid, ...lines);
  };
}
