import { hash, randomBytes } from 'node:crypto';
import { STATUS_CODES, validateHeaderName, validateHeaderValue, type IncomingHttpHeaders } from 'node:http';
import { describe } from '../base/errors.js';
import type { Deflate } from './deflate.js';
import { subprotocol } from './ws-internals.js';

/** HTTP headers to send. */
export type Headers = Record<string, string | number | readonly string[]>;

/** An HTTP response that is not an upgrade. */
export interface HttpAnswer {
  readonly status: number;
  readonly headers?: Headers;
  readonly body?: string | Uint8Array;
}

// RFC 6455 §1.3 and §4.1.
const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const KEY = /^[+/0-9A-Za-z]{22}==$/;
export const VERSION = '13';

export function acceptKey(key: string): string {
  return hash('sha1', key + GUID, 'base64');
}

export function createKey(): string {
  return randomBytes(16).toString('base64');
}

/** The refusal that an HTTP/1.1 upgrade request has earned, if any (RFC 6455 §4.2.1). */
export function checkUpgradeRequest(method: string | undefined, headers: IncomingHttpHeaders): HttpAnswer | undefined {
  if (method !== 'GET') return { status: 405, headers: { allow: 'GET' }, body: 'A WebSocket handshake is a GET.' };
  if (headers.upgrade?.toLowerCase() !== 'websocket') return { status: 400, body: 'Upgrade must be websocket.' };
  if (!KEY.test(headers['sec-websocket-key'] ?? '')) {
    return { status: 400, body: 'Sec-WebSocket-Key is missing or malformed.' };
  }
  return checkVersion(headers);
}

export function checkVersion(headers: IncomingHttpHeaders): HttpAnswer | undefined {
  if (headers['sec-websocket-version'] === VERSION) return undefined;
  return {
    status: 426,
    headers: { 'sec-websocket-version': VERSION },
    body: `Sec-WebSocket-Version must be ${VERSION}.`,
  };
}

/** The subprotocols in a Sec-WebSocket-Protocol header. Throws if it is malformed. */
export function parseProtocols(header: string | undefined): string[] {
  return header === undefined ? [] : [...subprotocol.parse(header)];
}

/** What a client asks for, in the headers that HTTP/1.1 and HTTP/2 share. Throws on a malformed subprotocol. */
export function offerHeaders(protocols: readonly string[], deflate: Deflate | undefined): Record<string, string> {
  const offered = protocols.join(', ');
  if (protocols.length > 0 && parseProtocols(offered).length !== protocols.length) {
    throw new SyntaxError('a subprotocol must be a single token');
  }
  return {
    'sec-websocket-version': VERSION,
    ...(offered && { 'sec-websocket-protocol': offered }),
    ...(deflate && { 'sec-websocket-extensions': deflate.header }),
  };
}

/** Throws unless a 101 response answers that key (RFC 6455 §4.1). */
export function checkUpgradeResponse(headers: IncomingHttpHeaders, key: string): void {
  if (headers.upgrade?.toLowerCase() !== 'websocket') throw new Error('its Upgrade header is not websocket');
  if (headers['sec-websocket-accept'] !== acceptKey(key)) throw new Error('its Sec-WebSocket-Accept header is wrong');
}

/** What the server agreed to. Throws if it chose something that was not offered. */
export function readAgreement(
  headers: IncomingHttpHeaders,
  protocols: readonly string[],
  offer: Deflate | undefined,
): { protocol: string | undefined; deflate: Deflate | undefined } {
  const protocol = headers['sec-websocket-protocol'];
  if (protocol !== undefined && !protocols.includes(protocol))
    throw new Error('it chose a subprotocol that was not offered');
  const extensions = headers['sec-websocket-extensions'];
  if (extensions === undefined) return { protocol, deflate: undefined };
  try {
    if (!offer) throw new Error('none was offered');
    offer.confirm(extensions);
  } catch (error) {
    throw new Error(`its Sec-WebSocket-Extensions header is wrong: ${describe(error)}`, { cause: error });
  }
  return { protocol, deflate: offer };
}

/** The headers with lower-case names. Throws on a name or value that could break out of its line. */
export function normalizeHeaders(headers: Headers = {}): Record<string, string | string[]> {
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

/** The head of an HTTP/1.1 response, to be written as latin1. The headers must be normalized. */
export function responseHead(status: number, headers: Record<string, string | string[]>): string {
  let head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}\r\n`;
  for (const name in headers) {
    const value = headers[name] as string | string[];
    // Some hand-written clients know these headers only in the RFC's spelling.
    const spelt = SPELLINGS.get(name) ?? name;
    head +=
      typeof value === 'string' ? `${spelt}: ${value}\r\n` : value.map((each) => `${spelt}: ${each}\r\n`).join('');
  }
  return `${head}\r\n`;
}

const SPELLINGS = new Map(
  ['Upgrade', 'Connection', 'Sec-WebSocket-Accept', 'Sec-WebSocket-Protocol', 'Sec-WebSocket-Extensions'].map(
    (name) => [name.toLowerCase(), name],
  ),
);
