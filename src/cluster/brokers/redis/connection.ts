import { schedule, within } from '../../../base/clock.js';
import { describe } from '../../../base/errors.js';
import { OPEN_STORE, type KeepsJournals } from '../../../rooms/journal/store.js';
import type { BrokerConnection, BrokerListener, BrokerRefusal } from '../../broker.js';
import { isRefusal, refusal } from '../../refusals.js';
import type { Abandoned } from './abandoned.js';
import { RedisStore } from './journal-store.js';
import { askIfAllowed, codeOf, explained, helloFrom, isReply, withBuffers, type Client } from './client.js';
import type { Layout, Locator } from './locator.js';
import { Primaries, type Server } from './primaries.js';

const CLAIM = `local holder = redis.call('get', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('set', KEYS[1], ARGV[1], 'px', ARGV[2])
return 1`;
const RELEASE = `if redis.call('get', KEYS[1]) == ARGV[1] then redis.call('del', KEYS[1]) end`;

/** A demoted primary keeps its connections and takes publishes, which then reach nobody. Only asking shows it. */
const TOPOLOGY_CHECK_MS = 1000;
const DEMOTED = 'the primary has become a replica';

const noPrimary = (): BrokerRefusal =>
  refusal('the primary of its slot is out of reach', 'Unless a failover is under way, run redis-cli --cluster check.');

/** A node's connection to Redis. A cluster's primaries come and go within it; any other primary's move ends it. */
export class RedisConnection implements BrokerConnection {
  private readonly primaries: Primaries;
  private readonly subscriptions = new Map<string, Server>();
  private layout: Layout | undefined;
  /** Whether some node hears only what goes to every server, as those of the first release do. */
  private plainPeers = false;
  private checkedEviction = false;
  private cancelLook = (): void => {};

  constructor(
    private readonly listener: BrokerListener,
    private readonly locator: Locator,
    abandoned: Abandoned,
    private readonly controller: AbortController,
    readonly maxMessageSize: number,
    /** A pattern for the channel that each node has to itself. */
    private readonly nodeChannels: string,
  ) {
    this.primaries = new Primaries(controller.signal, abandoned, (server, error) => this.serverGone(server, error));
    controller.signal.addEventListener('abort', () => this.cancelLook());
  }

  async open(): Promise<BrokerConnection & KeepsJournals> {
    await this.primaries.follow((this.layout = await this.locator.locate()));
    await this.lookForPlainPeers();
    this.lookLater();
    // A plain object, so that a broker which wraps this adapter can spread it.
    return {
      maxMessageSize: this.maxMessageSize,
      subscribe: (channel) => this.subscribe(channel),
      unsubscribe: (channel) => this.unsubscribe(channel),
      publish: (channel, data) => this.publish(channel, data),
      flush: () => this.flush(),
      claim: (key, holder, ttl) => this.claim(key, holder, ttl),
      release: (key, holder) => this.release(key, holder),
      close: () => this.close(),
      [OPEN_STORE]: (name, limits) => new RedisStore(this, name, limits),
    };
  }

  /** With shards, in both ways, so that an older node and a plain PUBLISH are heard too. */
  subscribe(channel: string): void {
    const server = this.primaries.of(channel);
    const refused = (why: BrokerRefusal): void => {
      if (this.subscriptions.get(channel) !== server) return;
      this.subscriptions.delete(channel);
      this.listener.refused?.('subscribe', why, channel);
    };
    if (server) this.subscriptions.set(channel, server);
    else this.subscriptions.delete(channel);
    // Later, as any answer would be.
    if (!server) return void Promise.resolve(noPrimary()).then(refused);
    if (server.stale.has(channel)) return this.serverGone(server, new Error('a slot has come back'));
    const { subscriber } = server;
    const sharded = this.layout?.sharded && subscriber.sSubscribe(channel, this.hear, true);
    Promise.all([sharded, subscriber.subscribe(channel, this.hear, true)]).catch((error) =>
      this.failed(subscriber, error, refused),
    );
  }

  unsubscribe(channel: string): void {
    const subscriber = this.subscriptions.get(channel)?.subscriber;
    this.subscriptions.delete(channel);
    if (!subscriber) return;
    const plain = subscriber.unsubscribe(channel, undefined, true);
    Promise.all([plain, this.layout?.sharded && subscriber.sUnsubscribe(channel, undefined, true)]).catch((error) =>
      this.failed(subscriber, error, (why) => this.listener.refused?.('subscribe', why)),
    );
  }

  publish(channel: string, data: Uint8Array): void {
    const commands = this.primaries.of(channel)?.commands;
    const refused = (why: BrokerRefusal): void => this.listener.refused?.('publish', why, channel);
    if (!commands) return refused(noPrimary());
    // Not the client's own sPublish, which would put its keyPrefix before the channel.
    const command = this.layout?.sharded && !this.plainPeers ? 'SPUBLISH' : 'PUBLISH';
    const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
    commands.sendCommand([command, channel, bytes]).catch((error) => this.failed(commands, error, refused));
  }

  /** A refused PING has come after the earlier answers all the same. */
  async flush(): Promise<void> {
    const clients = this.primaries.all.flatMap(({ commands, subscriber }) => [commands, subscriber]);
    const ping = (client: Client): Promise<unknown> =>
      client.ping().catch((error) => {
        if (isReply(error)) return this.failed(client, error, (why) => this.warn('PING', why));
        if (!this.layout?.clustered && !client.isReady) throw error;
      });
    await Promise.all(clients.map(ping));
    this.controller.signal.throwIfAborted();
  }

  async claim(key: string, holder: string, ttl: number): Promise<boolean> {
    return Number(await this.runForLease(CLAIM, key, holder, String(Math.ceil(ttl)))) === 1;
  }

  async release(key: string, holder: string): Promise<void> {
    await this.runForLease(RELEASE, key, holder);
  }

  close(): void {
    this.controller.abort();
  }

  private readonly hear = (data: Buffer, channel: Buffer): void => this.listener.message(channel.toString(), data);

  /** For a refusal of the adapter's own questions. */
  private warn(what: string, { message, remedy }: BrokerRefusal): void {
    this.listener.refused?.('query', refusal(`${what}: ${message}`, remedy));
  }

  private prefixed(key: string): string {
    return String(this.primaries.all[0]?.commands.options?.keyPrefix ?? '') + key;
  }

  private runForLease(script: string, key: string, ...args: string[]): Promise<unknown> {
    const server = this.primaries.of(this.prefixed(key));
    if (server && !this.checkedEviction) this.checkEviction(server).catch(() => {});
    return this.run('EVAL', script, [key], args);
  }

  /** On the primary that has the keys. Strings in the reply come as Buffers, and a refusal has its remedy. */
  async run(command: 'EVAL' | 'EVALSHA', script: string, keys: string[], args: (string | Buffer)[]): Promise<unknown> {
    const prefixed = keys.map((key) => this.prefixed(key));
    const server = this.primaries.of(prefixed[0] ?? '');
    if (!server) throw noPrimary();
    try {
      return await withBuffers(server.commands, [command, script, String(keys.length), ...prefixed, ...args]);
    } catch (error) {
      if (codeOf(error) === 'READONLY') this.serverGone(server, new Error(DEMOTED));
      throw explained(error);
    }
  }

  /** Unless the connection has gone, one command's failure is that command's alone. */
  private failed(client: Client, error: unknown, refused: (why: BrokerRefusal) => void): void {
    const why = explained(error);
    if (this.controller.signal.aborted) return;
    if (!client.isReady && this.layout?.clustered) refused(noPrimary());
    else if (!client.isReady || codeOf(error) === 'NOAUTH') this.listener.lost(why);
    else
      refused(
        isRefusal(why)
          ? why
          : refusal(describe(error), 'Raise or leave out commandsQueueMaxLength and commandOptions.timeout.'),
      );
  }

  /** In a cluster, the next look connects again, and moves its subscriptions. */
  private serverGone(server: Server, error: unknown): void {
    this.primaries.drop(server);
    if (this.primaries.all.length === 0) this.listener.lost(error);
    else this.listener.partlyLost?.();
  }

  private async look(): Promise<void> {
    const { primaries, listener } = this;
    // If nobody can say, the layout that it has is the best guess.
    const layout = await this.locator.locate().catch((error) => {
      if (isRefusal(error)) this.warn('where the primary is', error);
      return this.layout as Layout;
    });
    for (const server of primaries.all) {
      helloFrom(server.commands).then(
        ({ role }) => role === 'replica' && this.serverGone(server, new Error(DEMOTED)),
        () => {},
      );
    }
    const same = layout.clustered
      ? this.layout?.sharded === layout.sharded
      : layout.ranges[0]?.primary.id === primaries.all[0]?.id;
    if (!same) return listener.lost(new Error('its primary has moved'));
    await primaries.follow((this.layout = layout));
    for (const [channel, server] of [...this.subscriptions]) {
      const [moved, ended] = [primaries.of(channel) !== server, server.ended.has(channel)];
      if (moved && !server.controller.signal.aborted) {
        server.subscriber.unsubscribe(channel, undefined, true).catch(() => {});
        if (layout.sharded && !ended) server.stale.add(channel);
      }
      if (moved || ended) this.subscribe(channel);
    }
    for (const { ended } of primaries.all) ended.clear();
    await this.lookForPlainPeers();
  }

  private lookLater(): void {
    if (this.controller.signal.aborted) return;
    this.cancelLook = schedule(
      TOPOLOGY_CHECK_MS,
      () => void this.look().then(() => this.lookLater(), this.listener.lost),
    );
  }

  private async lookForPlainPeers(): Promise<void> {
    if (!this.layout?.sharded) return;
    const list = async (kind: string): Promise<string[]> => {
      const asked = this.primaries.all.map(({ commands }) =>
        commands.sendCommand<unknown[]>(['PUBSUB', kind, this.nodeChannels]),
      );
      return (await within(TOPOLOGY_CHECK_MS, Promise.all(asked), () => 'no answer')).flat().map(String);
    };
    try {
      const [plain, sharded] = [await list('CHANNELS'), new Set(await list('SHARDCHANNELS'))];
      this.plainPeers = plain.some((channel) => !sharded.has(channel));
    } catch (error) {
      if (!isReply(error)) return;
      this.plainPeers = true;
      this.warn('PUBSUB, without which every message goes to every server', explained(error) as BrokerRefusal);
    }
  }

  private async checkEviction({ commands }: Server): Promise<void> {
    this.checkedEviction = true;
    const info = String(await askIfAllowed(commands, 'INFO', 'memory'));
    const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1] ?? 'noeviction';
    if (policy === 'noeviction' || /^maxmemory:0\s/m.test(info)) return;
    this.listener.warn?.(
      `Redis's maxmemory-policy is ${policy}, so it may evict a lease, and a global child would run twice. Set it to noeviction.`,
    );
  }
}
