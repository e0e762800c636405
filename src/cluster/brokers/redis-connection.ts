import slotOf from 'cluster-key-slot';
import { schedule } from '../../base/clock.js';
import { describe } from '../../base/errors.js';
import type { BrokerConnection, BrokerListener, BrokerRefusal } from '../broker.js';
import { isRefusal, refusal } from '../refusals.js';
import { askIfAllowed, explained, helloFrom, isReply, openClient, type Client } from './redis-client.js';
import { SLOTS, type Layout, type Locator } from './redis-locator.js';

const CLAIM = `local holder = redis.call('get', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('set', KEYS[1], ARGV[1], 'px', ARGV[2])
return 1`;
const RELEASE = `if redis.call('get', KEYS[1]) == ARGV[1] then redis.call('del', KEYS[1]) end`;

/** A demoted primary keeps its connections and takes publishes, which then reach nobody. Only asking shows it. */
const LOOK_EVERY = 1000;

/** Before RESP3, a connection that subscribes can do nothing else. */
interface Server {
  readonly commands: Client;
  readonly subscriber: Client;
}

/** A node's connections to the primaries of one layout. When they are no longer the right ones, it is lost. */
export class RedisConnection implements BrokerConnection {
  private readonly servers = new Map<string, Server>();
  private readonly subscriptions = new Map<string, Server>();
  private bySlot: Server[] = [];
  private sharded = false;
  private checkedEviction = false;
  private cancelLook = (): void => {};

  constructor(
    private readonly listener: BrokerListener,
    private readonly locator: Locator,
    private readonly controller: AbortController,
    readonly maxMessageSize: number,
  ) {
    controller.signal.addEventListener('abort', () => this.cancelLook());
  }

  async open(): Promise<this> {
    const layout = await this.locator.locate();
    const primaries = new Map(layout.ranges.map(({ primary }) => [primary.id, primary.settings]));
    const opening = Array.from(primaries, async ([id, settings]) => {
      const open = (): Promise<Client> => openClient(settings, this.controller.signal, this.listener.lost);
      const [commands, subscriber] = await Promise.all([open(), open()]);
      this.servers.set(id, { commands, subscriber });
    });
    await Promise.all(opening);
    this.sharded = layout.sharded;
    this.route(layout);
    if (await this.demoted()) throw new Error('the primary has just become a replica');
    this.lookLater();
    return this;
  }

  subscribe(channel: string): void {
    const server = this.carrierOf(channel);
    const { subscriber } = server;
    this.subscriptions.set(channel, server);
    subscriber[this.sharded ? 'sSubscribe' : 'subscribe'](channel, this.hear, true).catch((error) => {
      this.subscriptions.delete(channel);
      this.failed(subscriber, error, (why) => this.listener.refused?.('subscribe', why, channel));
    });
  }

  unsubscribe(channel: string): void {
    const subscriber = this.subscriptions.get(channel)?.subscriber;
    this.subscriptions.delete(channel);
    subscriber?.[this.sharded ? 'sUnsubscribe' : 'unsubscribe'](channel, undefined, true).catch((error) =>
      this.failed(subscriber, error, (why) => this.listener.refused?.('subscribe', why)),
    );
  }

  publish(channel: string, data: Uint8Array): void {
    const { commands } = this.carrierOf(channel);
    // Not the client's own sPublish, which would put its keyPrefix before the channel.
    const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
    commands
      .sendCommand([this.sharded ? 'SPUBLISH' : 'PUBLISH', channel, bytes])
      .catch((error) => this.failed(commands, error, (why) => this.listener.refused?.('publish', why, channel)));
  }

  /** A refused PING has come after the earlier answers all the same. */
  async flush(): Promise<void> {
    const clients = [...this.servers.values()].flatMap(({ commands, subscriber }) => [commands, subscriber]);
    const refused = ({ message, remedy }: BrokerRefusal): void =>
      this.listener.warn?.(`The broker refused a PING (${message}). ${remedy}`);
    await Promise.all(
      clients.map((client) =>
        client.ping().catch((error) => (client.isReady ? this.failed(client, error, refused) : Promise.reject(error))),
      ),
    );
  }

  async claim(key: string, holder: string, ttl: number): Promise<boolean> {
    if (!this.checkedEviction) void this.checkEviction().catch(() => {});
    return Number(await this.run(CLAIM, key, holder, String(Math.ceil(ttl)))) === 1;
  }

  async release(key: string, holder: string): Promise<void> {
    await this.run(RELEASE, key, holder);
  }

  close(): void {
    this.controller.abort();
  }

  private readonly hear = (data: Buffer, channel: Buffer): void => this.listener.message(channel.toString(), data);

  private carrierOf(channel: string): Server {
    return this.bySlot[this.sharded ? slotOf(channel) : 0] as Server;
  }

  private async run(script: string, key: string, ...args: string[]): Promise<unknown> {
    const { keyPrefix = '' } = this.bySlot[0]?.commands.options ?? {};
    const prefixed = String(keyPrefix) + key;
    try {
      return await this.bySlot[slotOf(prefixed)]?.commands.sendCommand(['EVAL', script, '1', prefixed, ...args]);
    } catch (error) {
      if (isReply(error) && /READONLY/.test(error.message))
        this.listener.lost(new Error('the primary has become a replica'));
      throw explained(error);
    }
  }

  /** Unless the connection has gone, one command's failure is that command's alone. */
  private failed(client: Client, error: unknown, refused: (why: BrokerRefusal) => void): void {
    const why = explained(error);
    if (!client.isReady || (isReply(error) && /^NOAUTH/.test(error.message))) this.listener.lost(why);
    else
      refused(
        isRefusal(why)
          ? why
          : refusal(describe(error), 'Raise or leave out commandsQueueMaxLength and commandOptions.timeout.'),
      );
  }

  /** Says whether the layout can be followed with these connections, and these subscriptions. */
  private route({ ranges }: Layout): boolean {
    const bySlot = Array<Server>(SLOTS);
    for (const { from, to, primary } of ranges) {
      const server = this.servers.get(primary.id);
      if (!server) return false;
      bySlot.fill(server, from, to + 1);
    }
    const moved = bySlot.some((server, slot) => server !== this.bySlot[slot]);
    this.bySlot = bySlot;
    return !moved || [...this.subscriptions].every(([channel, server]) => this.carrierOf(channel) === server);
  }

  private async demoted(): Promise<boolean> {
    const answers = await Promise.all(Array.from(this.servers.values(), ({ commands }) => helloFrom(commands)));
    return answers.some(({ role }) => role === 'replica');
  }

  private lookLater(): void {
    if (this.controller.signal.aborted) return;
    const look = async (): Promise<void> => {
      // If nobody can say, these connections are the best guess. Their own failure is told as that.
      const layout = await this.locator.locate().catch(() => undefined);
      if (layout && !this.route(layout)) return this.listener.lost(new Error('its primary has moved'));
      this.demoted().then(
        (demoted) => demoted && this.listener.lost(new Error('the primary has become a replica')),
        () => {},
      );
      this.lookLater();
    };
    this.cancelLook = schedule(LOOK_EVERY, () => void look());
  }

  private async checkEviction(): Promise<void> {
    this.checkedEviction = true;
    const info = String(await askIfAllowed((this.bySlot[0] as Server).commands, 'INFO', 'memory'));
    const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1] ?? 'noeviction';
    if (policy === 'noeviction' || /^maxmemory:0\s/m.test(info)) return;
    this.listener.warn?.(
      `Redis's maxmemory-policy is ${policy}, so it may evict a lease, and a global child would run twice. Set it to noeviction.`,
    );
  }
}
