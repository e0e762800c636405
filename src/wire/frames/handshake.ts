import type { IncomingHttpHeaders } from 'node:http';
import { describe, SockvisorError } from '../../base/errors.js';
import {
  acceptKey,
  checkUpgradeRequest,
  checkUpgradeResponse,
  createKey,
  normalizeHeaders,
  offerHeaders,
  parseProtocols,
  responseHead,
  type HttpAnswer,
} from '../handshake.js';
import { bitOf, formatExtension, parseExtensions, type Extension, type Transform } from './extension.js';

/** What this end speaks, best first. */
export interface HandshakeOptions {
  protocols?: readonly string[];
  extensions?: readonly Extension[];
}

/** What a handshake settled. Give it to one `Encoder` and one `Decoder`. */
export interface Agreement {
  role: 'client' | 'server';
  protocol: string | undefined;
  transforms: Transform[];
}

/** A client's half of a handshake. */
export interface ClientHandshake {
  /** To send with a GET, beside Host. */
  readonly headers: Record<string, string>;
  /** Throws `PROTOCOL_ERROR` unless the response accepts this handshake. */
  confirm(response: { statusCode?: number; headers: IncomingHttpHeaders }): Agreement;
}

/** A server's half of a handshake. */
export interface ServerHandshake {
  readonly status: number;
  readonly headers: Record<string, string | string[]>;
  /** The whole HTTP response, to write. */
  readonly response: Buffer;
  /** Set if the status is 101. Otherwise end the socket after the response. */
  readonly agreement: Agreement | undefined;
}

const clashes = (transform: Transform, others: Transform[]): boolean =>
  others.some((other) => bitOf(other) === bitOf(transform));

/** Begins an HTTP/1.1 handshake as a client. */
export function clientHandshake({ protocols = [], extensions = [] }: HandshakeOptions = {}): ClientHandshake {
  const key = createKey();
  const offers = extensions.map((extension) => formatExtension(extension.name, extension.offer())).join(', ');

  function agreementOf(headers: IncomingHttpHeaders): Agreement {
    checkUpgradeResponse(headers, key);
    const protocol = headers['sec-websocket-protocol'];
    if (protocol !== undefined && !protocols.includes(protocol)) throw new Error('its subprotocol was not offered');
    const transforms: Transform[] = [];
    for (const { name, params } of parseExtensions(headers['sec-websocket-extensions'])) {
      const transform = params && extensions.find((extension) => extension.name === name)?.confirm(params);
      if (!transform || clashes(transform, transforms)) throw new Error('its extensions are not as offered');
      transforms.push(transform);
    }
    return { role: 'client', protocol, transforms };
  }

  return {
    headers: {
      connection: 'Upgrade',
      upgrade: 'websocket',
      'sec-websocket-key': key,
      ...offerHeaders(protocols, undefined),
      ...(offers && { 'sec-websocket-extensions': offers }),
    },
    confirm({ statusCode, headers }) {
      try {
        if (statusCode !== 101) throw new Error(`its status is ${statusCode}`);
        return agreementOf(normalizeHeaders(headers as Record<string, string>));
      } catch (cause) {
        const message = `The response does not open a WebSocket: ${describe(cause)}. Close the socket.`;
        throw new SockvisorError('PROTOCOL_ERROR', message, { cause });
      }
    },
  };
}

function refusal({ status, headers, body = '' }: HttpAnswer): ServerHandshake {
  const all = normalizeHeaders({ ...headers, 'content-length': Buffer.byteLength(body), connection: 'close' });
  return {
    status,
    headers: all,
    response: Buffer.concat([Buffer.from(responseHead(status, all)), Buffer.from(body)]),
    agreement: undefined,
  };
}

/** Answers an HTTP/1.1 handshake as a server. Checking Origin and credentials is up to you. */
export function serverHandshake(
  request: { method?: string; headers: IncomingHttpHeaders },
  { protocols = [], extensions = [] }: HandshakeOptions = {},
): ServerHandshake {
  let headers: IncomingHttpHeaders, offeredProtocols: string[], offers: ReturnType<typeof parseExtensions>;
  try {
    headers = normalizeHeaders(request.headers as Record<string, string>);
    offeredProtocols = parseProtocols(headers['sec-websocket-protocol']);
    offers = parseExtensions(headers['sec-websocket-extensions']);
  } catch {
    return refusal({ status: 400, body: 'A header is malformed.' });
  }
  const problem = checkUpgradeRequest(request.method, headers);
  if (problem) return refusal(problem);

  const protocol = protocols.find((each) => offeredProtocols.includes(each));
  const transforms: Transform[] = [];
  const answers: string[] = [];
  for (const { name, params } of offers) {
    const accepted = params && extensions.find((extension) => extension.name === name)?.accept(params);
    if (!accepted || clashes(accepted.transform, transforms)) continue;
    transforms.push(accepted.transform);
    answers.push(formatExtension(name, accepted.answer));
  }
  const head = normalizeHeaders({
    upgrade: 'websocket',
    connection: 'Upgrade',
    'sec-websocket-accept': acceptKey(headers['sec-websocket-key'] as string),
    ...(protocol && { 'sec-websocket-protocol': protocol }),
    ...(answers.length > 0 && { 'sec-websocket-extensions': answers.join(', ') }),
  });
  return {
    status: 101,
    headers: head,
    response: Buffer.from(responseHead(101, head), 'latin1'),
    agreement: { role: 'server', protocol, transforms },
  };
}
