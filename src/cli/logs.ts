import type { Logger } from 'pino';
import dependencies from '../base/dependencies.cjs';
import { orNothing } from '../base/errors.js';
import { stdout } from '../base/output.js';
import { printable } from '../base/printable.js';
import { paintFor } from './style.js';
import { printableLines } from './views.js';

/** What the message says already. */
const UNSHOWN = 'pid hostname about nodePid event url attempt cause delay restarts version processes rollback'.split(
  ' ',
);
const ERRORS = ['err', 'error', 'stack'];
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

function errorLines(key: string, error: unknown): string {
  const { stack, type, message, ...rest } = Object(error) as Record<string, unknown>;
  const fields = Object.keys(rest).length > 0 ? `\n${JSON.stringify(rest, null, 2)}` : '';
  const trace = typeof stack === 'string' ? stack : '';
  const heading = typeof message === 'string' && !trace.includes(message) ? `${message}\n` : '';
  const text = trace ? heading + trace + fields : `${key}: ${JSON.stringify(error, null, 2)}`;
  return `\n${text}`.replaceAll('\n', '\n    ');
}

/** Makes a JSON line fit for a terminal. Any other line, or one that defeats that, is only made harmless. */
export function pretty(line: string): string {
  return (line.startsWith('{"level":') && orNothing(() => formatted(JSON.parse(line)))) || printableLines(line);
}

function formatted({
  level,
  time = Date.now(),
  node,
  name: logger,
  path,
  msg,
  ...rest
}: Record<string, unknown>): string {
  const text = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));
  const name = (typeof level === 'number' && dependencies.pino.levels.labels[level]) || text(level);
  const date = new Date(/^\d+$/.test(text(time)) ? Number(time) : text(time));
  const millis = String(date.getMilliseconds()).padStart(3, '0');
  const clock = Number.isNaN(date.getTime()) ? printable(text(time)) : `${date.toTimeString().slice(0, 8)}.${millis}`;
  const errors = ERRORS.filter((key) => key in rest).map((key) =>
    errorLines(key, key === 'stack' ? { stack: rest.stack } : rest[key]),
  );
  const fields = Object.entries(rest).filter(([key]) => !UNSHOWN.includes(key) && !ERRORS.includes(key));
  const parts = [node && `[${text(node)}]`, path, msg, fields.length > 0 ? Object.fromEntries(fields) : ''];
  const body =
    parts
      .map((part) => text(part ?? ''))
      .filter(Boolean)
      .join(' ') + errors.join('');
  // Colours are added afterwards, so that a peer's cannot pass for them.
  const label = paintFor(process.stdout)(COLORS[name] ?? 'dim', printableLines(name.toUpperCase()));
  return `[${clock}] ${label}${printableLines(`${logger === undefined ? '' : ` (${text(logger)})`}: ${body}`)}`;
}
