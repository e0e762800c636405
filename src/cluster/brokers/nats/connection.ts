import { InvalidArgumentError, PermissionViolationError } from '@nats-io/transport-node';
import { Calls } from '../../../base/calls.js';
import { OPEN_STORE, type KeepsJournals } from '../../../rooms/journal/store.js';
import type { BrokerConnection, BrokerListener, BrokerRefusal } from '../../broker.js';
import { isRefusal } from '../../refusals.js';
import { natsStore } from './journal-store.js';
import type { NatsLink } from './journal-stream.js';
import { Bucket } from './bucket.js';
import { Leases, type Sightings } from './leases.js';
import { connectFailure, permissionRefusal, serverRefusal, TOO_MANY_SUBSCRIPTIONS } from './refusals.js';
import { Requests } from './requests.js';
import type { Dialled } from './servers.js';
import { Subscriptions, type Subscriber } from './subscriptions.js';

/** The server drops a slow consumer without a word, since it cannot get one through. */
const IF_UP = 'if the server is still up, look for "Slow Consumer" in its log';
/** The errors after which the server keeps the connection, apart from those with a subject or a count. */
const NOT_FATAL = /invalid (publish )?subject/i;

/** Puts a connected client behind the broker's interface, and passes on all that the server says. */
export async function brokerConnection(
  dialled: Dialled,
  listener: BrokerListener,
  { replicas, inboxPrefix }: { replicas?: number; inboxPrefix?: string },
  sightings: Sightings,
): Promise<BrokerConnection> {
  const { client } = dialled;
  const warn = (detail: string): void => listener.warn?.(detail);
  const subscriptions = new Subscriptions(client);
  const requests = new Requests(client, subscriptions, inboxPrefix);
  const leases = new Leases((name) => new Bucket(name, requests.forLeases, replicas, warn), sightings);
  const subscriber: Subscriber = {
    message: (channel, { data }) => listener.message(channel, data),
    refused: (channel, refusal) => listener.refused?.('subscribe', refusal, channel),
  };
  let fatal: BrokerRefusal | undefined;

  function onError(error: Error): void {
    if (error instanceof PermissionViolationError) {
      // A subscription hears of its own.
      if (error.operation !== 'publish') return;
      const refusal = permissionRefusal(error, 'publish', error.subject);
      if (error.subject.startsWith('$')) requests.fail(refusal, error.subject);
      else listener.refused?.('publish', refusal, error.subject || undefined);
    } else if (TOO_MANY_SUBSCRIPTIONS.test(error.message)) subscriptions.overLimit(serverRefusal(error));
    else if (!NOT_FATAL.test(error.message)) fatal = serverRefusal(error);
    else listener.refused?.(/publish/i.test(error.message) ? 'publish' : 'subscribe', serverRefusal(error));
  }

  /** With nowhere else to go, the node stays for as long as the server lets it. */
  function onLameDuck(): void {
    const leave = (): void => listener.lost(new Error('the server is in lame duck mode, about to shut down'));
    if (dialled.hasAlternative()) subscriptions.flush().then(leave, leave);
  }

  /** Resolves with the reason once the connection has closed. */
  async function watch(): Promise<Error> {
    for await (const status of client.status()) {
      if (status.type === 'error') onError(status.error);
      else if (status.type === 'update') dialled.learn();
      else if (status.type === 'ldm') onLameDuck();
    }
    // The client gives the last -ERR as the reason, however long ago and harmless that was.
    const error = await client.closed();
    const harmless = error && (TOO_MANY_SUBSCRIPTIONS.test(error.message) || NOT_FATAL.test(error.message));
    const failure = fatal ?? (error && !harmless ? connectFailure(error) : undefined);
    if (isRefusal(failure)) return failure;
    return new Error(`${failure?.message ?? 'the connection closed'}; ${IF_UP}`, { cause: failure });
  }

  if (client.isClosed()) throw connectFailure(await client.closed());
  const ended = watch();
  /** The client leaves a flush waiting for good when the connection closes. */
  const flushes = new Calls();
  const flush = (): Promise<void> =>
    flushes.until(subscriptions.flush().catch(async () => Promise.reject(await ended)));
  void ended.then((reason) => {
    listener.lost(reason);
    requests.close(new Error('the connection closed'));
    flushes.close(reason);
  });
  // The limits of the user's account come in a second INFO.
  await flush();
  dialled.learn();

  const connection: BrokerConnection = {
    maxMessageSize: client.info?.max_payload ?? 2 ** 20,
    subscribe: (channel) => subscriptions.add(channel, subscriber),
    unsubscribe: (channel) => subscriptions.remove(channel),
    publish(channel, data) {
      try {
        client.publish(channel, data);
      } catch (error) {
        if (!(error instanceof InvalidArgumentError) || !listener.refused) throw error;
        listener.refused('publish', serverRefusal(error), channel);
      }
    },
    flush,
    claim: (key, holder, ttl) => leases.claim(key, holder, ttl),
    release: (key, holder) => leases.release(key, holder),
    close: () => client.close(),
  };
  const link: NatsLink = {
    requests: requests.forJournals,
    replicas,
    warn,
    maxMessageSize: connection.maxMessageSize,
    publish: (channel, data) => connection.publish(channel, data),
    announce(channel, data) {
      connection.publish(channel, data);
      // The server sends a connection nothing of its own.
      if (subscriptions.has(channel)) listener.message(channel, data);
    },
    listen(channel, hear) {
      // A journal that starts again takes the channel over.
      subscriptions.remove(channel);
      subscriptions.add(channel, { ...subscriber, message: (_, { data }) => hear(data) });
    },
  };
  const journals: KeepsJournals = { [OPEN_STORE]: (name, limits) => natsStore(name, limits, link) };
  return { ...connection, ...journals };
}
