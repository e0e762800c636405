// The opening handshake, with no I/O. Servers, clients and `sockvisor/frames` all run on it.
import { hash, randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { describe } from '../base/errors.js';
import type { HttpAnswer } from './http-head.js';
import { confirmExtensions, offerExtensions, type Negotiator, type Terms } from './negotiation.js';
import { subprotocol } from './ws-internals.js';

// RFC 6455 §1.3 and §4.1.
const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const KEY = /^[+/0-9A-Za-z]{22}==$/;
const VERSION = '13';

function acceptKey(key: string): string {
  return hash('sha1', key + GUID, 'base64');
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

/** The subprotocols in a Sec-WebSocket-Protocol header, or `undefined` if it is malformed. */
export function parseProtocols(header: string | undefined): string[] | undefined {
  try {
    return header === undefined ? [] : [...subprotocol.parse(header)];
  } catch {
    return undefined;
  }
}

/** Whether a client can offer these: each is one token, and no two are the same. */
export function canOffer(protocols: readonly string[]): boolean {
  return protocols.length === 0 || parseProtocols(protocols.join(', '))?.length === protocols.length;
}

export function malformed(header: string): HttpAnswer {
  return { status: 400, body: `${header} is malformed.` };
}

/** The headers by which either end names subprotocols and extensions, in either version of HTTP. */
export function termsHeaders(protocols: string | undefined, extensions: string): Record<string, string> {
  return {
    ...(protocols && { 'sec-websocket-protocol': protocols }),
    ...(extensions && { 'sec-websocket-extensions': extensions }),
  };
}

/** What a 101 adds to them. The request must have passed `checkUpgradeRequest`. */
export function switchingHeaders(request: IncomingHttpHeaders): Record<string, string> {
  const accept = acceptKey(request['sec-websocket-key'] as string);
  return { upgrade: 'websocket', connection: 'Upgrade', 'sec-websocket-accept': accept };
}

/** A client's half of one handshake (RFC 6455 §4.1, RFC 8441 §5). */
export class Offer<Agreed extends Terms = Terms> {
  /** For either version of HTTP. */
  readonly headers: Record<string, string>;
  private readonly key = randomBytes(16).toString('base64');

  constructor(
    private readonly protocols: readonly string[],
    private readonly extensions: readonly Negotiator<Agreed>[],
  ) {
    if (!canOffer(protocols)) throw new SyntaxError('each subprotocol must be a single token, and none may come twice');
    this.headers = {
      'sec-websocket-version': VERSION,
      ...termsHeaders(protocols.join(', '), offerExtensions(extensions)),
    };
  }

  get http1Headers(): Record<string, string> {
    return { connection: 'Upgrade', upgrade: 'websocket', 'sec-websocket-key': this.key, ...this.headers };
  }

  /** What the server agreed to. Throws unless its response answers this offer. */
  confirm(headers: IncomingHttpHeaders, httpVersion: '1.1' | '2'): { protocol: string | undefined; agreed: Agreed[] } {
    if (httpVersion === '1.1') {
      if (headers.upgrade?.toLowerCase() !== 'websocket') throw new Error('its Upgrade header is not websocket');
      if (headers['sec-websocket-accept'] !== acceptKey(this.key))
        throw new Error('its Sec-WebSocket-Accept header is wrong');
    }
    const protocol = headers['sec-websocket-protocol'];
    if (protocol !== undefined && !this.protocols.includes(protocol))
      throw new Error('it chose a subprotocol that was not offered');
    try {
      return { protocol, agreed: confirmExtensions(headers['sec-websocket-extensions'], this.extensions) };
    } catch (cause) {
      throw new Error(`its Sec-WebSocket-Extensions header is wrong: ${describe(cause)}`, { cause });
    }
  }
}
