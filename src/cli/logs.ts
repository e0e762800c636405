import type { Logger } from 'pino';
import dependencies from '../base/dependencies.cjs';
import { orNothing } from '../base/errors.js';
import { isObject } from '../base/options.js';
import { stdout } from '../base/output.js';
import { paintFor } from './style.js';
import { printableLines } from './views.js';

/** What the message says already. */
const UNSHOWN = 'pid hostname about nodePid event url attempt cause delay restarts version processes rollback'.split(
  ' ',
);
const COLORS: Record<string, 'green' | 'yellow' | 'red'> = {
  info: 'green',
  warn: 'yellow',
  error: 'red',
  fatal: 'red',
};

/** Lines for people on a terminal, through `print`, and JSON anywhere else. */
export function loggerFor(level: string, print: (text: string) => void): Logger {
  return dependencies.pino({ level }, process.stdout.isTTY ? { write: (line) => print(pretty(line)) } : stdout);
}

function errorLines(error: unknown): string {
  const { stack, type, message, ...rest } = Object(error) as Record<string, unknown>;
  const fields = Object.keys(rest).length > 0 ? `\n${JSON.stringify(rest, null, 2)}` : '';
  const text = typeof stack === 'string' && stack ? stack + fields : JSON.stringify(error, null, 2);
  return `\n${text}`.replaceAll('\n', '\n    ');
}

/** Makes a JSON line fit for a terminal. Any other line is only made harmless. */
export function pretty(line: string): string {
  const parsed: unknown = line.startsWith('{"level":') && orNothing(() => JSON.parse(line));
  if (!isObject(parsed)) return printableLines(line);
  const { level, time, node, path, msg = '', err, ...rest } = parsed;
  const text = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));
  const name = (typeof level === 'number' && dependencies.pino.levels.labels[level]) || text(level);
  const date = new Date(typeof time === 'number' || typeof time === 'string' ? time : Date.now());
  const clock = `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
  const fields = Object.entries(rest).filter(([key]) => !UNSHOWN.includes(key));
  const parts = [node && `[${text(node)}]`, path, msg, fields.length > 0 && Object.fromEntries(fields)];
  const body = parts.filter(Boolean).map(text).join(' ') + (err === undefined ? '' : errorLines(err));
  // Colours are added afterwards, so that a peer's cannot pass for them.
  const label = paintFor(process.stdout)(COLORS[name] ?? 'dim', printableLines(name.toUpperCase()));
  return `[${clock}] ${label}: ${printableLines(body)}`;
}
