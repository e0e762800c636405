import { between, demand, is, isObject, object, string, type Checks } from '../base/options.js';

/** What every broker takes. All the nodes of an app need the same. */
export interface BrokerOptions {
  /** Keeps apps on one broker apart. Default `sockvisor`. */
  prefix?: string;
  /** How soon another node takes over a `global` child whose node has died. Default 10,000. */
  lease?: number;
}

/** What a broker can turn down. A `query` is an adapter's own question, such as where the primary is. */
export type BrokerOperation = 'connect' | 'publish' | 'subscribe' | 'lease' | 'query';

/** The broker's own no, as opposed to an outage. `connect`, `claim` and `lost` may fail with one. */
export interface BrokerRefusal extends Error {
  /** What an operator should do, as a sentence. */
  readonly remedy: string;
}

/** What a broker tells its node. */
export interface BrokerListener {
  /** In the order in which each node published. A node's own messages may come back. */
  message(channel: string, data: Uint8Array): void;
  /** The connection is of no more use. sockvisor closes it, makes another, and subscribes again. */
  lost(error: unknown): void;
  /** One of several servers has gone, and may come back without its leases. The connection goes on. */
  partlyLost?(): void;
  /** One command was turned down, and the connection goes on. A subscription is tried again, if its channel is given. */
  refused?(operation: 'publish' | 'subscribe' | 'query', refusal: BrokerRefusal, channel?: string): void;
  /** Something for the log, such as an option that has no effect. It is not repeated on each connection. */
  warn?(detail: string): void;
  /** Aborts when nobody waits for the connection any more. */
  readonly signal: AbortSignal;
}

/** One connection to a broker. Channels and keys are letters, digits, `_` and `-`, in parts joined by dots. */
export interface BrokerConnection {
  /** The largest `data` that it carries. */
  readonly maxMessageSize: number;
  subscribe(channel: string): void;
  unsubscribe(channel: string): void;
  publish(channel: string, data: Uint8Array): void;
  /** Resolves once the broker has acted on all the calls before, and any refusal of them has been told. */
  flush(): Promise<void>;
  /** Takes or renews a lease for `ttl` milliseconds. Says `false` while another holder's has time left. */
  claim(key: string, holder: string, ttl: number): Promise<boolean>;
  /** Ends a lease early, if it is this holder's. */
  release(key: string, holder: string): Promise<void>;
  /** At once, whatever the broker does. */
  close(): unknown;
}

/** What joins several nodes into one app. An adapter does not retry: sockvisor does. */
export interface Broker extends Readonly<BrokerOptions> {
  /** For status and logs, which hide any credentials in it. */
  readonly url: string;
  connect(listener: BrokerListener): Promise<BrokerConnection>;
}

export const brokerChecks: Checks<BrokerOptions> = {
  prefix: string,
  lease: between(100, 86_400_000, 'milliseconds'),
};

export const checkBroker = is(
  'what redis() or nats() returns',
  (value) => isObject(value) && typeof value.connect === 'function' && typeof value.url === 'string',
);

export function urlOf(...schemes: string[]): ReturnType<typeof is> {
  const pattern = new RegExp(`^(${schemes.join('|')})://[^/]`);
  return is(
    `a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}`,
    (value) => typeof value === 'string' && pattern.test(value) && URL.canParse(value),
  );
}

/** A URL in place of the options would be ignored, and the default address used. */
export function demandOptions(options: unknown, adapter: string): void {
  demand(object, options instanceof URL ? options.href : options, adapter, 'the options, such as { url },');
}
