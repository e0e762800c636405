import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import { isDeepStrictEqual } from 'node:util';
import type { DialOptions } from '../api/dial-options.js';
import type { Offer } from '../wire/handshake.js';
import { withoutPseudoHeaders } from '../wire/link/http2.js';
import type { Destination } from './destination.js';
import { DialError, type Refusal } from './dial-error.js';
import { readBody, tlsFor, type Switched } from './http1.js';
import { Http2Connection } from './http2-connection.js';

/** By app, since two apps share nothing. */
const connectionsOf = new WeakMap<object, Map<Http2Connection, string>>();

/** Clients share a connection only if they would each have made the same: their certificates may differ. */
function connectionFor(app: object, dialling: DialOptions, destination: Destination): Http2Connection {
  const connections = connectionsOf.get(app) ?? new Map<Http2Connection, string>();
  connectionsOf.set(app, connections);
  const { url, foreign } = destination;
  const options = {
    ...dialling.net,
    ...tlsFor(dialling, destination),
    path: foreign ? undefined : dialling.socketPath,
  };
  for (const [connection, origin] of connections) {
    if (origin === url.origin && !connection.full && isDeepStrictEqual(connection.options, options)) return connection;
  }
  const connection = new Http2Connection(url, options, () => connections.delete(connection));
  connections.set(connection, url.origin);
  return connection;
}

function extendedConnect(session: ClientHttp2Session, { url, headers }: Destination, offer: Offer): ClientHttp2Stream {
  const { host = url.host, ...others } = headers;
  return session.request({
    ...others,
    ...offer.headers,
    ':method': 'CONNECT',
    ':protocol': 'websocket',
    ':scheme': url.protocol === 'wss:' ? 'https' : 'http',
    ':authority': String(host),
    ':path': url.pathname + url.search,
  });
}

function answerOn(stream: ClientHttp2Stream, address: string): Promise<Switched | Refusal> {
  return new Promise((resolve, reject) => {
    const closed = (): void => reject(new DialError('network', 'the HTTP/2 stream closed before its answer'));
    stream.on('error', reject).on('close', closed);
    stream.once('response', (received) => {
      const [status = 0, headers] = [received[':status'], withoutPseudoHeaders(received)];
      stream.off('close', closed);
      if (status >= 200 && status < 300) {
        return resolve({ socket: stream, head: Buffer.alloc(0), status, headers, address, httpVersion: '2' });
      }
      void readBody(stream).then((body) => (stream.destroy(), resolve({ status, headers, body })));
    });
  });
}

/** One extended CONNECT (RFC 8441 §4), or `undefined` where the peer offers none. Aborting `signal` undoes it. */
export async function upgradeOverHttp2(
  app: object,
  options: DialOptions,
  destination: Destination,
  offer: Offer,
  signal: AbortSignal,
): Promise<Switched | Refusal | undefined> {
  for (;;) {
    signal.throwIfAborted();
    const connection = connectionFor(app, options, destination);
    const release = connection.acquire();
    signal.addEventListener('abort', release);
    let stream: ClientHttp2Stream | undefined;
    try {
      if (!(await connection.usable())) continue;
      const session = await connection.session;
      if (!session) return undefined;
      signal.throwIfAborted();
      stream = extendedConnect(session, destination, offer).on('close', release);
      signal.addEventListener('abort', () => stream?.destroy());
      return await answerOn(stream, connection.address);
    } finally {
      signal.removeEventListener('abort', release);
      if (!stream) release();
    }
  }
}
