import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { Kvm, type KV } from '@nats-io/kv';
import { connect, type NatsConnection, type NodeConnectionOptions, type Subscription } from '@nats-io/transport-node';
import { now } from '../../base/clock.js';
import { demand, shape } from '../../base/options.js';
import { microtask } from '../../base/turns.js';
import { brokerChecks, urlOf, type Broker, type BrokerOptions } from '../broker.js';

/** What `nats` takes. The rest, such as `token`, `authenticator` and `tls`, goes to the NATS client's `connect`. */
export interface NatsOptions extends BrokerOptions, NodeConnectionOptions {
  /** `nats://` or `tls://`, with any user and password, or token. Default `nats://127.0.0.1:4222`. */
  url?: string;
}

const checkOptions = shape({ ...brokerChecks, url: urlOf('nats', 'tls') });
/** JetStream's code for a write that another has beaten. */
const WRONG_LAST_SEQUENCE = 10071;
const CONNECT_TIMEOUT = 3000;

function optionsIn(url: string): NodeConnectionOptions {
  const { protocol, host, username, password } = new URL(url);
  const [user, pass] = [username, password].map(decodeURIComponent);
  return {
    servers: host,
    ...(protocol === 'tls:' && { tls: {} }),
    ...(pass ? { user, pass } : user && { token: user }),
  };
}

/** The client cannot be aborted, and leaves its socket open for good if the server never greets it. */
async function connectUntil(signal: AbortSignal, settings: NodeConnectionOptions): Promise<NatsConnection> {
  const ours = new AsyncLocalStorage<true>();
  function adopt(message: unknown): void {
    if (!ours.getStore()) return;
    const end = (): unknown => (message as { socket: Socket }).socket.destroy();
    if (signal.aborted) microtask(end);
    else signal.addEventListener('abort', end);
  }
  subscribe('net.client.socket', adopt);
  try {
    return await ours.run(true, () => connect(settings));
  } finally {
    unsubscribe('net.client.socket', adopt);
    ours.disable();
  }
}

/**
 * Leases in a KV bucket. Before NATS 2.11 an entry has no expiry of its own, so a lease has run out
 * once this node has seen the same revision of it for its whole time.
 */
class Leases {
  private readonly seen = new Map<string, { revision: number; since: number }>();
  private bucket: Promise<KV> | undefined;

  constructor(private readonly buckets: () => Kvm) {}

  async claim(key: string, holder: string, ttl: number): Promise<boolean> {
    try {
      const bucket = await this.open(key);
      const entry = await bucket.get(key);
      const [current, itsTtl] = entry?.string().split(' ') ?? [];
      if (entry && current && current !== holder && !this.hasStood(key, entry.revision, Number(itsTtl) || ttl)) {
        return false;
      }
      await bucket.put(key, `${holder} ${ttl}`, { previousSeq: entry?.revision ?? 0 });
      return true;
    } catch (error) {
      if ((error as { code?: unknown }).code === WRONG_LAST_SEQUENCE) return false;
      this.bucket = undefined;
      throw error;
    }
  }

  async release(key: string, holder: string): Promise<void> {
    const bucket = await this.open(key);
    const entry = await bucket.get(key);
    if (entry?.string().startsWith(`${holder} `)) await bucket.put(key, '', { previousSeq: entry.revision });
  }

  /** A key begins with the app's prefix. */
  private open(key: string): Promise<KV> {
    return (this.bucket ??= this.buckets().create(`${key.split('.')[0]}-leases`, { history: 1 }));
  }

  private hasStood(key: string, revision: number, ttl: number): boolean {
    const seen = this.seen.get(key);
    if (seen?.revision === revision) return now() - seen.since >= ttl;
    this.seen.set(key, { revision, since: now() });
    return false;
  }
}

/** A broker on NATS, with leases in JetStream KV. Needs `@nats-io/transport-node` and `@nats-io/kv`. */
export function nats(options: NatsOptions = {}): Broker {
  const { url = 'nats://127.0.0.1:4222', prefix, lease, ...passed } = options;
  demand(checkOptions, { url, prefix, lease }, 'nats');
  const settings = { timeout: CONNECT_TIMEOUT, ...optionsIn(url), ...passed, reconnect: false, noEcho: true };

  return {
    url,
    prefix,
    lease,
    async connect({ message, lost, signal }) {
      const connection = await connectUntil(signal, settings);
      const subscriptions = new Map<string, Subscription>();
      const leases = new Leases(() => new Kvm(connection));
      void connection.closed().then((error) => lost(error ?? new Error('the connection closed')));
      return {
        maxMessageSize: connection.info?.max_payload ?? 2 ** 20,
        subscribe(channel) {
          const subscription = connection.subscribe(channel, {
            callback: (error, received) => (error ? lost(error) : message(channel, received.data)),
          });
          subscriptions.set(channel, subscription);
        },
        unsubscribe(channel) {
          subscriptions.get(channel)?.unsubscribe();
          subscriptions.delete(channel);
        },
        publish: (channel, data) => connection.publish(channel, data),
        flush: () => connection.flush(),
        claim: (key, holder, ttl) => leases.claim(key, holder, ttl),
        release: (key, holder) => leases.release(key, holder),
        close: () => connection.close(),
      };
    },
  };
}
