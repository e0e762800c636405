import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import { isDeepStrictEqual } from 'node:util';
import type { DialOptions } from '../api/dial-options.js';
import type { Offer } from '../wire/handshake.js';
import { withoutPseudoHeaders } from '../wire/link/http2.js';
import { Carrier } from './carrier.js';
import type { Destination } from './destination.js';
import { DialError, type Refusal } from './dial-error.js';
import { readBody, tlsFor, type Switched } from './http1.js';

/** By app, since two apps share nothing. */
const carriersOf = new WeakMap<object, Map<Carrier, string>>();

/** Clients share a connection only if they would each have made the same: their certificates may differ. */
function carrierFor(app: object, dialling: DialOptions, destination: Destination): Carrier {
  const carriers = carriersOf.get(app) ?? new Map<Carrier, string>();
  carriersOf.set(app, carriers);
  const { url, foreign } = destination;
  const options = {
    ...dialling.net,
    ...tlsFor(dialling, destination),
    path: foreign ? undefined : dialling.socketPath,
  };
  for (const [carrier, origin] of carriers) {
    if (origin === url.origin && !carrier.full && isDeepStrictEqual(carrier.options, options)) return carrier;
  }
  const carrier = new Carrier(url, options, () => carriers.delete(carrier));
  carriers.set(carrier, url.origin);
  return carrier;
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
    const carrier = carrierFor(app, options, destination);
    const leave = carrier.board();
    signal.addEventListener('abort', leave);
    let stream: ClientHttp2Stream | undefined;
    try {
      if (!(await carrier.usable())) continue;
      const session = await carrier.session;
      if (!session) return undefined;
      signal.throwIfAborted();
      stream = extendedConnect(session, destination, offer).on('close', leave);
      signal.addEventListener('abort', () => stream?.destroy());
      return await answerOn(stream, carrier.address);
    } finally {
      signal.removeEventListener('abort', leave);
      if (!stream) leave();
    }
  }
}
