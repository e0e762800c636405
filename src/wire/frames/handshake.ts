import type { IncomingHttpHeaders } from 'node:http';
import { describe, SockvisorError } from '../../base/errors.js';
import { checkUpgradeRequest, malformed, Offer, parseProtocols, switchingHeaders, termsHeaders } from '../handshake.js';
import { lastResponse, normalizeHeaders, responseHead, type HttpAnswer } from '../http-head.js';
import { acceptExtensions } from '../negotiation.js';
import type { Extension, Transform } from './extension.js';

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

/** Begins an HTTP/1.1 handshake as a client. */
export function clientHandshake({ protocols = [], extensions = [] }: HandshakeOptions = {}): ClientHandshake {
  const offer = new Offer(protocols, extensions);
  return {
    headers: offer.http1Headers,
    confirm({ statusCode, headers }) {
      try {
        if (statusCode !== 101) throw new Error(`its status is ${statusCode}`);
        const { protocol, agreed } = offer.confirm(normalizeHeaders(headers as Record<string, string>), '1.1');
        return { role: 'client', protocol, transforms: agreed };
      } catch (cause) {
        const message = `The response does not open a WebSocket: ${describe(cause)}. Close the socket.`;
        throw new SockvisorError('PROTOCOL_ERROR', message, { cause });
      }
    },
  };
}

function refusal(answer: HttpAnswer): ServerHandshake {
  return { status: answer.status, ...lastResponse(answer), agreement: undefined };
}

/** Answers an HTTP/1.1 handshake as a server. Checking Origin and credentials is up to you. */
export function serverHandshake(
  request: { method?: string; headers: IncomingHttpHeaders },
  { protocols = [], extensions = [] }: HandshakeOptions = {},
): ServerHandshake {
  let headers: IncomingHttpHeaders;
  try {
    headers = normalizeHeaders(request.headers as Record<string, string>);
  } catch {
    return refusal(malformed('A header'));
  }
  const problem = checkUpgradeRequest(request.method, headers);
  if (problem) return refusal(problem);
  const offered = parseProtocols(headers['sec-websocket-protocol']);
  if (!offered) return refusal(malformed('Sec-WebSocket-Protocol'));
  const accepted = acceptExtensions(headers['sec-websocket-extensions'], extensions);
  if (!accepted) return refusal(malformed('Sec-WebSocket-Extensions'));

  const protocol = protocols.find((each) => offered.includes(each));
  const head = normalizeHeaders({ ...switchingHeaders(headers), ...termsHeaders(protocol, accepted.header) });
  return {
    status: 101,
    headers: head,
    response: Buffer.from(responseHead(101, head), 'latin1'),
    agreement: { role: 'server', protocol, transforms: accepted.agreed },
  };
}
