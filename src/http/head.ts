import { STATUS_CODES, validateHeaderName, validateHeaderValue } from 'node:http';
import type { Duplex } from 'node:stream';
import { printable } from '../base/printable.js';

/** HTTP headers to send. */
export type Headers = Record<string, string | number | readonly string[]>;

/** An HTTP response that is not an upgrade. */
export interface HttpAnswer {
  readonly status: number;
  readonly headers?: Headers;
  readonly body?: string | Uint8Array;
}

/** Headers that are safe to write, with no name twice. */
export type SafeHeaders = Record<string, string | string[]>;

/**
 * The headers of all the sets, each spelled as it was given: some small devices know only one spelling. Of two with
 * the same name, the later counts. Throws on a name or value that could break out of its line.
 */
export function mergeHeaders(...sets: (Headers | undefined)[]): SafeHeaders {
  const byName = new Map<string, [string, string | string[]]>();
  for (const [name, value] of sets.flatMap((set) => Object.entries(set ?? {}))) {
    if (value === undefined) continue;
    const text = typeof value === 'object' ? value.map(String) : String(value);
    validateHeaderName(name);
    for (const each of [text].flat()) validateHeaderValue(name, each);
    byName.set(name.toLowerCase(), [name, text]);
  }
  return Object.fromEntries(byName.values());
}

/** The same with lower-case names, for reading and for HTTP/2. */
export function lowerCased(...sets: (Headers | undefined)[]): SafeHeaders {
  return Object.fromEntries(Object.entries(mergeHeaders(...sets)).map(([name, value]) => [name.toLowerCase(), value]));
}

/** Whether a comma-separated header has this token, in any case. */
export function hasToken(header: string | undefined, token: string): boolean {
  return header === token || (header ?? '').split(',').some((each) => each.trim().toLowerCase() === token);
}

/** A peer's header, fit for a message: short, quoted and on one line. */
export function quoted(header: unknown): string {
  if (header === undefined) return 'missing';
  const text = String(header);
  return `'${printable(text.slice(0, 80))}${text.length > 80 ? '…' : ''}'`;
}

/** The head of an HTTP/1.1 response, to be written as latin1. */
export function responseHead(status: number, headers: SafeHeaders): string {
  let head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}\r\n`;
  for (const name in headers) {
    const value = headers[name] as string | string[];
    head += typeof value === 'string' ? `${name}: ${value}\r\n` : value.map((each) => `${name}: ${each}\r\n`).join('');
  }
  return `${head}\r\n`;
}

/** A whole HTTP/1.1 response, after which the socket is to be ended. */
export function lastResponse(
  { status, headers, body = '' }: HttpAnswer,
  defaults?: Headers,
): { headers: SafeHeaders; response: Buffer } {
  const content = Buffer.from(body);
  const all = mergeHeaders(defaults, headers, { 'Content-Length': content.length, Connection: 'close' });
  return { headers: all, response: Buffer.concat([Buffer.from(responseHead(status, all), 'latin1'), content]) };
}

export const PLAIN_TEXT = { 'Content-Type': 'text/plain; charset=utf-8' };

const REFUSAL_TIMEOUT_MS = 1000;

/** For a refused peer, which may never read its answer. */
export function dropSoon(socket: Duplex): void {
  const timer = setTimeout(() => socket.destroy(), REFUSAL_TIMEOUT_MS).unref();
  socket.once('close', () => clearTimeout(timer)).resume();
}
