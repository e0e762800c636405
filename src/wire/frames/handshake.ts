import type { IncomingHttpHeaders } from 'node:http';
import { describe, SockvisorError } from '../../base/errors.js';
import { acceptRequest, checkUpgradeRequest, Offer, offeredProtocols } from '../handshake.js';
import { lastResponse, lowerCased, mergeHeaders, responseHead, type HttpAnswer } from '../../http/head.js';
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

/** They go out in the RFC's spelling, and can be read by their lower-case names too. */
function withLowerCaseAliases(headers: Record<string, string>): Record<string, string> {
  for (const name of Object.keys(headers)) {
    Object.defineProperty(headers, name.toLowerCase(), {
      get: () => headers[name],
      set: (value: string) => (headers[name] = value),
      configurable: true,
    });
  }
  return headers;
}

/** Begins an HTTP/1.1 handshake as a client. */
export function clientHandshake({ protocols = [], extensions = [] }: HandshakeOptions = {}): ClientHandshake {
  const offer = new Offer(protocols, extensions);
  return {
    headers: withLowerCaseAliases(offer.http1Headers),
    confirm({ statusCode, headers }) {
      try {
        if (statusCode !== 101) throw new Error(`its status is ${statusCode}`);
        const { protocol, agreed } = offer.confirm(lowerCased(headers as Record<string, string>), '1.1');
        return { role: 'client', protocol, transforms: agreed };
      } catch (cause) {
        const message = `The response does not open a WebSocket: ${describe(cause)}. Close the socket.`;
        throw new SockvisorError('PROTOCOL_ERROR', message, { cause });
      }
    },
  };
}

function refusal(answer: HttpAnswer): ServerHandshake {
  const { headers, response } = lastResponse(answer);
  return { status: answer.status, headers: lowerCased(headers), response, agreement: undefined };
}

/** Answers an HTTP/1.1 handshake as a server. Checking Origin and credentials is up to you. */
export function serverHandshake(
  request: { method?: string; headers: IncomingHttpHeaders },
  { protocols = [], extensions = [] }: HandshakeOptions = {},
): ServerHandshake {
  let headers: IncomingHttpHeaders;
  try {
    headers = lowerCased(request.headers as Record<string, string>);
  } catch (error) {
    return refusal({ status: 400, body: `A header is malformed: ${describe(error)}.` });
  }
  const problem = checkUpgradeRequest(request.method, headers);
  if (problem) return refusal(problem);
  const offered = offeredProtocols(headers);
  if (!Array.isArray(offered)) return refusal(offered);
  const protocol = protocols.find((each) => offered.includes(each));
  const accepted = acceptRequest({ headers, httpVersion: '1.1' }, protocol, extensions);
  if ('status' in accepted) return refusal(accepted);
  const head = mergeHeaders(accepted.headers);
  return {
    status: 101,
    headers: lowerCased(head),
    response: Buffer.from(responseHead(101, head), 'latin1'),
    agreement: { role: 'server', protocol, transforms: accepted.agreed },
  };
}
