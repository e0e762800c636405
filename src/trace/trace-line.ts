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

type Detail<Type> = (event: TraceEvent & { type: Type }) => string;
const frame: Detail<'in' | 'out'> = ({ frame, size, data }) => `${frame} ${size} B ${preview(data)}`;
const message = ({ data }: { data: unknown }): string => preview(data);
const close: Detail<'closing' | 'close'> = ({ code, cause, reason }) => `${code} ${cause} ${preview(reason)}`;
const failure = ({ error }: { error: unknown }): string => preview(describe(error));
const nothing = (): string => '';

/** Every type of event, and what a line says of it. */
export const DETAILS: { [Type in TraceEvent['type']]: Detail<Type> } = {
  in: frame,
  out: frame,
  cast: message,
  call: message,
  reply: message,
  info: message,
  phase: ({ from, to }) => `${from} → ${to}`,
  dial: ({ url, attempt }) => `${url} (attempt ${attempt})`,
  open: ({ url }) => preview(url),
  closing: close,
  close,
  redial: ({ delay, attempt, cause, detail }) => `in ${delay} ms (attempt ${attempt}) after ${cause}: ${detail}`,
  refuse: ({ status, cause, address, detail }) => `${status} ${cause} for ${address || 'a peer'}: ${detail}`,
  start: nothing,
  exit: ({ reason }) => describeExit(reason),
  crash: (event) => `${event.user === undefined ? '' : `of user ${preview(event.user)}: `}${failure(event)}`,
  restart: ({ restarts, reason }) => `number ${restarts}, after ${describeExit(reason)}`,
  give_up: failure,
  swap: ({ rollback, version, processes }) =>
    `${rollback ? 'back ' : ''}to version ${version ?? '(none)'} on ${processes}`,
  suspend: nothing,
  resume: nothing,
  warning: ({ detail }) => detail,
  skipped: ({ count }) => `${count} events`,
};

/** What happened, without the time and the path. It may hold a peer's control characters. */
export function traceDetail(event: TraceEvent): string {
  return (DETAILS[event.type] as (event: object) => string)(event);
}

/** One line for a trace event, safe to print: a peer's control characters are escaped. */
export function formatTrace(event: TraceEvent): string {
  const time = new Date(event.time).toISOString().slice(11, 23);
  return printable(`${time} ${event.path} ${event.type.padEnd(5)} ${traceDetail(event)}`).trimEnd();
}
