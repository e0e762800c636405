// The opening handshake, with no I/O. Servers, clients and `sockvisor/frames` all run on it.
import { hash, randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { describe, orNothing } from '../base/errors.js';
import { hasToken, quoted, type HttpAnswer } from '../http/head.js';
import { acceptExtensions, confirmExtensions, offerExtensions, type Negotiator, type Terms } from './negotiation.js';
import { subprotocol } from './ws-internals.js';

// RFC 6455 §1.3 and §4.1.
const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const KEY = /^[+/0-9A-Za-z]{22}==$/;
const VERSION = '13';

function acceptKey(key: string): string {
  return hash('sha1', key + GUID, 'base64');
}

function bad(body: string): HttpAnswer {
  return { status: 400, body };
}

/** The refusal that an HTTP/1.1 upgrade request has earned, if any (RFC 6455 §4.2.1). */
export function checkUpgradeRequest(method: string | undefined, headers: IncomingHttpHeaders): HttpAnswer | undefined {
  if (method !== 'GET')
    return { status: 405, headers: { Allow: 'GET' }, body: `A WebSocket handshake is a GET, not ${quoted(method)}.` };
  if (!hasToken(headers.upgrade, 'websocket'))
    return bad(`The Upgrade header must be websocket, and is ${quoted(headers.upgrade)}.`);
  const key = headers['sec-websocket-key'];
  if (!KEY.test(key ?? '')) return bad(`Sec-WebSocket-Key must be 16 bytes in base64, and is ${quoted(key)}.`);
  return checkVersion(headers);
}

export function checkVersion(headers: IncomingHttpHeaders): HttpAnswer | undefined {
  const version = headers['sec-websocket-version'];
  if (version === VERSION) return undefined;
  return {
    status: 426,
    headers: { 'Sec-WebSocket-Version': VERSION },
    body: `Sec-WebSocket-Version must be ${VERSION}, and is ${quoted(version)}.`,
  };
}

/** A list may be empty, and may have empty elements (RFC 9110 §5.6.1.2). ws's parsers take neither. */
function withoutEmpty(list: string | undefined): string | undefined {
  return (
    list
      ?.replace(/^[\s,]+/, '')
      .split(/,[\s,]*/)
      .filter(Boolean)
      .join(',') || undefined
  );
}

/** The subprotocols that a request offers, or the refusal that it has earned. */
export function offeredProtocols(headers: IncomingHttpHeaders): string[] | HttpAnswer {
  const header = withoutEmpty(headers['sec-websocket-protocol']);
  const protocols = header?.split(',').map((each) => each.trim()) ?? [];
  if (canOffer(protocols)) return protocols;
  // Not the value itself, in which browsers send their credentials.
  const index = protocols.findIndex((each) => !canOffer([each]));
  const character = [...(protocols[index] ?? '')].find((each) => !canOffer([each]));
  const why =
    index < 0 ? 'it names a subprotocol twice' : `subprotocol ${index + 1} has the character ${quoted(character)}`;
  return bad(`Sec-WebSocket-Protocol is malformed: ${why}.`);
}

/** Whether a client can offer these: each is one token, and no two are the same. */
export function canOffer(protocols: readonly string[]): boolean {
  return protocols.length === 0 || orNothing(() => subprotocol.parse(protocols.join(', ')).size) === protocols.length;
}

/** The headers by which either end names subprotocols and extensions, in either version of HTTP. */
function termsHeaders(protocols: string | undefined, extensions: string): Record<string, string> {
  return {
    ...(protocols && { 'Sec-WebSocket-Protocol': protocols }),
    ...(extensions && { 'Sec-WebSocket-Extensions': extensions }),
  };
}

/** A server's yes to a request that has passed its checks: the response's headers, and what they settle. */
export function acceptRequest<Agreed extends Terms>(
  request: { readonly headers: IncomingHttpHeaders; readonly httpVersion: '1.1' | '2' },
  protocol: string | undefined,
  extensions: readonly Negotiator<Agreed>[],
): { headers: Record<string, string>; agreed: Agreed[] } | HttpAnswer {
  const { headers, httpVersion } = request;
  const asked = extensions.length > 0 ? withoutEmpty(headers['sec-websocket-extensions']) : undefined;
  const accepted = acceptExtensions(asked, extensions);
  if (!accepted) return bad(`Sec-WebSocket-Extensions is malformed: ${quoted(asked)}.`);
  const switching = httpVersion === '1.1' && {
    Upgrade: 'websocket',
    Connection: 'Upgrade',
    'Sec-WebSocket-Accept': acceptKey(headers['sec-websocket-key'] as string),
  };
  return { headers: { ...switching, ...termsHeaders(protocol, accepted.header) }, agreed: accepted.agreed };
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
      'Sec-WebSocket-Version': VERSION,
      ...termsHeaders(protocols.join(', '), offerExtensions(extensions)),
    };
  }

  get http1Headers(): Record<string, string> {
    return { Upgrade: 'websocket', Connection: 'Upgrade', 'Sec-WebSocket-Key': this.key, ...this.headers };
  }

  /** What the server agreed to. Throws unless its response answers this offer. */
  confirm(headers: IncomingHttpHeaders, httpVersion: '1.1' | '2'): { protocol: string | undefined; agreed: Agreed[] } {
    if (httpVersion === '1.1') {
      const [accept, expected] = [headers['sec-websocket-accept'], acceptKey(this.key)];
      if (headers.upgrade?.toLowerCase() !== 'websocket')
        throw new Error(`its Upgrade header must be websocket, and is ${quoted(headers.upgrade)}`);
      if (accept !== expected)
        throw new Error(`its Sec-WebSocket-Accept header must be '${expected}', and is ${quoted(accept)}`);
    }
    const protocol = headers['sec-websocket-protocol'];
    if (protocol !== undefined && !this.protocols.includes(protocol))
      throw new Error(`it chose the subprotocol ${quoted(protocol)}, which was not offered`);
    const extensions = headers['sec-websocket-extensions'];
    try {
      return { protocol, agreed: confirmExtensions(withoutEmpty(extensions), this.extensions) };
    } catch (cause) {
      throw new Error(`its Sec-WebSocket-Extensions header, ${quoted(extensions)}, is wrong: ${describe(cause)}`, {
        cause,
      });
    }
  }
}
