import { inspect } from 'node:util';
import type { SwapResult } from '../api/refs.js';
import { printable } from '../base/printable.js';
import type { Load } from '../console/top.js';
import type { Status } from '../process/status.js';
import type { Paint } from './style.js';

/** Text that keeps its lines, and can do nothing else to a terminal. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

/** JSON leaves some control characters as they are. Their escapes mean the same inside its strings. */
export function drawJson(value: unknown): string {
  return printable(JSON.stringify(value));
}

export function drawStatus(status: Status, paint: Paint): string {
  const fields = Object.entries(status).filter(([, value]) => value !== null);
  const width = Math.max(...fields.map(([name]) => name.length)) + 2;
  const shown = (value: unknown): string =>
    typeof value === 'string'
      ? printable(value)
      : printableLines(inspect(value, { depth: null, breakLength: 100 })).replaceAll('\n', '\n'.padEnd(width + 1));
  return fields.map(([name, value]) => paint('dim', name.padEnd(width)) + shown(value)).join('\n');
}

export function drawTop(loads: Load[], paint: Paint): string {
  const line = (figures: (string | number)[], phase: string, rest: string): string =>
    `${figures.map((figure) => figure.toLocaleString('en').padStart(10)).join('')}  ${phase.padEnd(11)}${rest}`;
  return [
    paint('dim', line(['IN/S', 'OUT/S', 'MAILBOX', 'UNSENT'], 'PHASE', 'PATH')),
    ...loads.map(({ path, user, phase, mailbox, buffered, ...rates }) =>
      line([rates.in, rates.out, mailbox, buffered], phase, printable(user === null ? path : `${path} (${user})`)),
    ),
  ].join('\n');
}

export function drawSwap(verb: string, { path, version, processes }: SwapResult & { path: string }): string {
  const reached = `${processes.toLocaleString('en')} ${processes === 1 ? 'process' : 'processes'}`;
  return printable(`${verb} ${path}${version === null ? '' : ` to version ${version}`}: ${reached}.`);
}
