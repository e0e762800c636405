import { describe } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { excerpt } from '../base/secrets.js';
import { toPlain } from '../base/to-plain.js';
import type { TraceEvent } from '../process/events.js';
import { describeExit } from '../process/exit.js';

const PREVIEW = 120;

function preview(data: unknown): string {
  if (data instanceof Uint8Array) {
    const hex = Array.from(data.subarray(0, 16), (byte) => byte.toString(16).padStart(2, '0')).join(' ');
    return data.length > 16 ? `${hex}…` : hex;
  }
  const text = typeof data === 'string' ? data : JSON.stringify(toPlain(data));
  return excerpt(text, PREVIEW).replace(/\[\d+ more\]$/, '…');
}

/** What happened, without the time and the path. It may hold a peer's control characters. */
export function traceDetail(event: TraceEvent): string {
  switch (event.type) {
    case 'in':
    case 'out':
      return `${event.frame} ${event.size} B ${preview(event.data)}`;
    case 'cast':
    case 'call':
    case 'reply':
    case 'info':
      return preview(event.data);
    case 'phase':
      return `${event.from} → ${event.to}`;
    case 'dial':
      return `${event.url} (attempt ${event.attempt})`;
    case 'open':
      return preview(event.url);
    case 'closing':
    case 'close':
      return `${event.code} ${event.cause} ${preview(event.reason)}`;
    case 'exit':
      return describeExit(event.reason);
    case 'restart':
      return `number ${event.restarts}, after ${describeExit(event.reason)}`;
    case 'crash':
    case 'give_up':
      return preview(describe(event.error));
    case 'swap':
      return `${event.rollback ? 'back ' : ''}to version ${event.version ?? '(none)'} on ${event.processes}`;
    case 'redial':
      return `in ${event.delay} ms (attempt ${event.attempt}) after ${event.cause}: ${event.detail}`;
    case 'refuse':
      return `${event.status} ${event.cause} for ${event.address || 'a peer'}: ${event.detail}`;
    case 'warning':
      return event.detail;
    case 'skipped':
      return `${event.count} events`;
    default:
      return '';
  }
}

/** One line for a trace event, safe to print: a peer's control characters are escaped. */
export function formatTrace(event: TraceEvent): string {
  const time = new Date(event.time).toISOString().slice(11, 23);
  return printable(`${time} ${event.path} ${event.type.padEnd(5)} ${traceDetail(event)}`).trimEnd();
}
