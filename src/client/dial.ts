import type { Upgrade } from '../public/conn.js';
import type { DialOptions } from '../public/dial-options.js';
import type { Redial } from '../public/failure.js';
import { ownTimer } from '../base/clock.js';
import { describe } from '../base/errors.js';
import { runAs, unowned, type Owner } from '../base/owners.js';
import { NO_HTTP2 } from '../base/platform.js';
import type { Settings } from '../connection/settings.js';
import { Offer } from '../wire/handshake.js';
import type { Upgraded } from '../wire/link/link.js';
import { NO_PARAMS } from '../http/request-path.js';
import { destinationOf, type Destination } from './destination.js';
import { DialError, dialError, type Refusal } from './dial-error.js';
import { upgradeOverHttp1, type Switched } from './http1.js';
import { upgradeOverHttp2 } from './http2.js';
import { follow } from './redirect.js';

export interface DialListener {
  /** Owns the work of the spec's functions. The sockets belong to nobody. */
  readonly owner: Owner;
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
  const timer = ownTimer(
    () => fail(new DialError('timeout', `no link within connectTimeout (${connectTimeout} ms)`)),
    connectTimeout,
  );

  async function ask(destination: Destination, offer: Offer): Promise<Switched | Refusal> {
    // Without TLS there is no asking which versions the peer speaks.
    if (options.http2 === 'require' || (options.http2 && !NO_HTTP2 && destination.url.protocol === 'wss:')) {
      const answer = await upgradeOverHttp2(app, options, destination, offer, signal);
      if (answer) return answer;
    }
    if (options.http2 !== 'require') return upgradeOverHttp1(options, destination, offer, signal);
    const message = "the server has no WebSockets over HTTP/2. To fall back to HTTP/1.1, set http2 to 'prefer'.";
    throw new DialError('protocol', message, { code: 'HTTP2_UNSUPPORTED' });
  }

  async function attempt(): Promise<[Upgraded, Upgrade]> {
    let destination = await runAs(listener.owner, () => destinationOf(options, redial)).catch((cause) => {
      throw new DialError('options', describe(cause), { cause });
    });
    for (let redirects = 0; ; redirects++) {
      signal.throwIfAborted();
      listener.dialling(destination.url);
      const offer = new Offer(destination.protocols, settings.extensions);
      const answer = await ask(destination, offer);
      if (!('socket' in answer)) {
        destination = follow(destination, answer, options, redirects);
        continue;
      }
      const { socket, head, ...response } = answer;
      try {
        const { protocol, agreed } = offer.confirm(response.headers, response.httpVersion);
        return [
          { socket, head, deflate: agreed[0] },
          { ...response, params: NO_PARAMS, url: destination.url.href, protocol },
        ];
      } catch (cause) {
        socket.destroy();
        throw new DialError('protocol', describe(cause), { cause });
      }
    }
  }

  const connected = ([upgraded, upgrade]: [Upgraded, Upgrade]): void => {
    if (signal.aborted) return void upgraded.socket.destroy();
    clearTimeout(timer);
    listener.connected(upgraded, upgrade);
  };
  void unowned(() => attempt().then(connected, fail));
  return cancel;
}
