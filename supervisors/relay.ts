import { client, server, supervisor, worker, type App, type Spec, type SupervisorSpec } from 'sockvisor';
import { listenOn, type Address } from './address.js';
import { page } from './page.js';

/** What `relay` takes. */
export interface RelayOptions extends Address {
  /** The WebSocket server to read. By default, one in the same tree that ticks every second. */
  upstream?: string | URL;
}

/**
 * A client named `feed` reads the upstream and publishes each message to the room `feed`.
 * A server named `fanout` puts every connection in that room, and serves a live page.
 */
export function relay({ upstream, ...address }: RelayOptions = {}): SupervisorSpec {
  const source = upstream === undefined ? builtInUpstream() : { children: [], url: upstream };
  return supervisor({
    id: 'app',
    // Giving up would drop every subscriber. The backoff keeps a child that cannot start from spinning.
    maxRestarts: Infinity,
    period: 1000,
    backoff: { minDelay: 5, maxDelay: 1000, factor: 2 },
    children: [
      ...source.children,
      server({
        id: 'fanout',
        name: 'fanout',
        ...listenOn(address),
        onRequest: page('relay'),
        // Subscribers have nothing to say.
        maxMessageSize: 64 * 1024,
        handler: { open: (conn) => conn.join('feed') },
      }),
      client({
        id: 'feed',
        name: 'feed',
        url: source.url,
        restart: 'permanent',
        onCrash: 'restart',
        reconnect: { maxDelay: 5000 },
        handler: { message: (conn, data) => conn.publish('feed', data) },
      }),
    ],
  });
}

function builtInUpstream(): { children: Spec[]; url: () => string } {
  // The upstream takes any free port, so only the running app knows its URL. The ticker starts before the feed dials.
  let app: App;
  const upstream = server({
    id: 'upstream',
    name: 'upstream',
    port: 0,
    listen: { exclusive: true },
    handler: { open: (conn) => conn.join('ticks') },
  });
  const ticker = worker({
    id: 'ticker',
    name: 'ticker',
    handler: {
      init(self) {
        app = self.app;
        self.every(1000);
        return { tick: 0 };
      },
      info: (self) => self.publish('ticks', { tick: ++self.state.tick, time: new Date().toISOString() }),
    },
  });
  return { children: [upstream, ticker], url: () => app.ref(upstream).address().url };
}
