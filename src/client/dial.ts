import type { Upgrade } from '../api/conn.js';
import type { DialOptions } from '../api/dial-options.js';
import type { Redial } from '../api/failure.js';
import { describe } from '../base/errors.js';
import type { Settings } from '../connection/settings.js';
import { Offer } from '../wire/handshake.js';
import type { Upgraded } from '../wire/link/link.js';
import { destinationOf, redirected, type Destination } from './destination.js';
import { DialError, dialError, type Refusal } from './dial-error.js';
import { upgradeOverHttp1, type Switched } from './http1.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface DialListener {
  /** A request is about to go to this URL. */
  dialling(url: URL): void;
  connected(upgraded: Upgraded, upgrade: Upgrade): void;
  failed(error: DialError): void;
}

/**
 * One attempt to connect. The listener hears exactly one outcome, unless the function returned is called
 * first: then it hears nothing, and no timer or socket of the attempt is left.
 */
export function dial(
  app: object,
  options: DialOptions,
  settings: Settings,
  redial: Redial | undefined,
  listener: DialListener,
): () => void {
  const { connectTimeout = 10_000 } = options;
  const controller = new AbortController();
  const { signal } = controller;
  const cancel = (): void => {
    clearTimeout(timer);
    controller.abort();
  };
  const fail = (error: unknown): void => {
    if (signal.aborted) return;
    cancel();
    listener.failed(dialError(error));
  };
  const timer = setTimeout(
    () => fail(new DialError('timeout', `no link within connectTimeout (${connectTimeout} ms)`)),
    connectTimeout,
  );

  async function ask(destination: Destination, offer: Offer): Promise<Switched | Refusal> {
    // Without TLS there is no asking which versions the peer speaks.
    if (options.http2 === 'require' || (options.http2 && destination.url.protocol === 'wss:')) {
      const { upgradeOverHttp2 } = await import('./http2.js');
      const answer = await upgradeOverHttp2(app, options, destination, offer, signal);
      if (answer) return answer;
    }
    if (options.http2 !== 'require') return upgradeOverHttp1(options, destination, offer, signal);
    const message = "the server has no WebSockets over HTTP/2. To fall back to HTTP/1.1, set http2 to 'prefer'.";
    throw new DialError('protocol', message, { code: 'HTTP2_UNSUPPORTED' });
  }

  async function attempt(): Promise<[Upgraded, Upgrade]> {
    let destination = await destinationOf(options, redial).catch((cause) => {
      throw new DialError('options', describe(cause), { cause });
    });
    for (let redirects = 0; ; redirects++) {
      signal.throwIfAborted();
      listener.dialling(destination.url);
      const offer = new Offer(destination.protocols, settings.extensions);
      const answer = await ask(destination, offer);
      if (!('socket' in answer)) {
        destination = follow(destination, answer, options.followRedirects === true, redirects);
        continue;
      }
      const { socket, head, ...response } = answer;
      try {
        const { protocol, agreed } = offer.confirm(response.headers, response.httpVersion);
        return [
          { socket, head, deflate: agreed[0] },
          { ...response, url: destination.url.href, protocol },
        ];
      } catch (cause) {
        socket.destroy();
        throw new DialError('protocol', describe(cause), { cause });
      }
    }
  }

  attempt().then(([upgraded, upgrade]) => {
    if (signal.aborted) return void upgraded.socket.destroy();
    clearTimeout(timer);
    listener.connected(upgraded, upgrade);
  }, fail);
  return cancel;
}

/** Where a refusal leads, if it is a redirect to follow. Otherwise it throws. */
function follow(from: Destination, refusal: Refusal, allowed: boolean, followed: number): Destination {
  const { location } = refusal.headers;
  try {
    if (!REDIRECTS.includes(refusal.status) || location === undefined) throw new Error('it is not an upgrade');
    if (!allowed) throw new Error('to follow redirects, set followRedirects');
    if (followed === MAX_REDIRECTS) throw new Error(`that makes more than ${MAX_REDIRECTS} redirects`);
    return redirected(from, location);
  } catch (why) {
    throw new DialError('upgrade', `the server answered ${refusal.status} (${describe(why)})`, { refusal });
  }
}
