import { STATUS_CODES, validateHeaderName, validateHeaderValue } from 'node:http';

/** HTTP headers to send. */
export type Headers = Record<string, string | number | readonly string[]>;

/** An HTTP response that is not an upgrade. */
export interface HttpAnswer {
  readonly status: number;
  readonly headers?: Headers;
  readonly body?: string | Uint8Array;
}

/** Headers that are safe to write, with lower-case names. */
export type NormalHeaders = Record<string, string | string[]>;

/** Some hand-written peers know these headers only in the RFC's spelling. */
const SPELLINGS = new Map(
  [
    'Upgrade',
    'Connection',
    'Sec-WebSocket-Key',
    'Sec-WebSocket-Version',
    'Sec-WebSocket-Accept',
    'Sec-WebSocket-Protocol',
    'Sec-WebSocket-Extensions',
  ].map((name) => [name.toLowerCase(), name]),
);

/** The headers with lower-case names. Throws on a name or value that could break out of its line. */
export function normalizeHeaders(headers: Headers = {}): NormalHeaders {
  const entries = Object.entries(headers).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    entries.map(([name, value]) => {
      const text = typeof value === 'object' ? value.map(String) : String(value);
      validateHeaderName(name);
      for (const each of [text].flat()) validateHeaderValue(name, each);
      return [name.toLowerCase(), text];
    }),
  );
}

export function spelled(headers: NormalHeaders): NormalHeaders {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [SPELLINGS.get(name) ?? name, value]));
}

/** The head of an HTTP/1.1 response, to be written as latin1. The headers must be normalized. */
export function responseHead(status: number, headers: NormalHeaders): string {
  let head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}\r\n`;
  for (const name in headers) {
    const value = headers[name] as string | string[];
    const spelt = SPELLINGS.get(name) ?? name;
    head +=
      typeof value === 'string' ? `${spelt}: ${value}\r\n` : value.map((each) => `${spelt}: ${each}\r\n`).join('');
  }
  return `${head}\r\n`;
}

/** A whole HTTP/1.1 response, after which the socket is to be ended. */
export function lastResponse({ status, headers, body = '' }: HttpAnswer): { headers: NormalHeaders; response: Buffer } {
  const content = Buffer.from(body);
  const all = { ...normalizeHeaders(headers), 'content-length': String(content.length), connection: 'close' };
  return { headers: all, response: Buffer.concat([Buffer.from(responseHead(status, all), 'latin1'), content]) };
}
