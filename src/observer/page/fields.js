import { bytes, duration, figure } from './dom.js';

const bothWays = (format) => (ways) => `${format(ways.in)} in, ${format(ways.out)} out`;

const FORMATS = {
  uptime: duration,
  lastMessageAge: duration,
  nextDialIn: duration,
  buffered: bytes,
  bytes: bothWays(bytes),
  messages: bothWays(figure),
  version: String,
  // It is the handler's own data, whose shape matters.
  state(state) {
    const text = JSON.stringify(state);
    return text.length > 60 ? JSON.stringify(state, null, 2) : text;
  },
  nodes: (nodes) =>
    Object.entries(nodes)
      .map(([name, fields]) => `${name}: ${inWords(fields)}`)
      .join('\n'),
};

const spaced = (name) => name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);

function inWords(value) {
  if (typeof value === 'number') return value.toLocaleString('en');
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (typeof value !== 'object') return value;
  const parts = Array.isArray(value) ? value : fieldsOf(value).map(([name, text]) => `${name}: ${text}`);
  return parts.join(', ') || 'none';
}

/** A status as pairs of a label and a text. */
export function fieldsOf(status) {
  return Object.entries(status)
    .filter(([name, value]) => value !== null && name !== 'path' && name !== 'history')
    .map(([name, value]) => [spaced(name), (Object.hasOwn(FORMATS, name) ? FORMATS[name] : inWords)(value)]);
}
