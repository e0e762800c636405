import { constants, type ClientHttp2Session, type ClientHttp2Stream } from 'node:http2';
import type { DialOptions } from '../public/dial-options.js';
import type { Offer } from '../wire/handshake.js';
import { forHttp2, withoutPseudoHeaders } from '../wire/link/http2.js';
import type { Destination } from './destination.js';
import { DialError, type Refusal } from './dial-error.js';
import { readBody, type Switched } from './http1.js';
import { Http2Connection } from './http2-connection.js';
import { copyOf, sameAsCopy, tlsOptionsFor } from './tls-options.js';

/** By app, since two apps share nothing. Each has a copy of all that went into its making. */
const connectionsOf = new WeakMap<object, Map<Http2Connection, unknown>>();
/** How often one dial asks again when the peer says that it did not look at the request (RFC 9113 §8.7). */
const MAX_REFUSED = 10;

/** Clients share a connection only if they would each have made the same: identity and trust may differ. */
function connectionFor(app: object, { net }: DialOptions, destination: Destination): Http2Connection {
  const connections = connectionsOf.get(app) ?? new Map<Http2Connection, unknown>();
  connectionsOf.set(app, connections);
  const { url, tls, socketPath } = destination;
  const making = { origin: url.origin, net: { ...net }, tls: { ...tls }, socketPath };
  for (const [connection, made] of connections) if (!connection.full && sameAsCopy(making, made)) return connection;
  const options = { ...net, ...tlsOptionsFor(destination), path: socketPath };
  const connection = new Http2Connection(url, options, () => connections.delete(connection));
  connections.set(connection, copyOf(making));
  return connection;
}

function extendedConnect(session: ClientHttp2Session, { url, headers }: Destination, offer: Offer): ClientHttp2Stream {
  const { host = url.host, ...others } = forHttp2(headers, offer.headers);
  return session.request({
    ...others,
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
    stream.once('frameError', () =>
      reject(new DialError('options', 'the request could not be sent: its headers may be too large')),
    );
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
  for (let refused = 0; ;) {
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
    } catch (error) {
      if (stream?.rstCode === constants.NGHTTP2_HTTP_1_1_REQUIRED) return undefined;
      if (stream?.rstCode !== constants.NGHTTP2_REFUSED_STREAM || ++refused > MAX_REFUSED) throw error;
      connection.stopSharing();
    } finally {
      signal.removeEventListener('abort', release);
      if (!stream) release();
    }
  }
}
