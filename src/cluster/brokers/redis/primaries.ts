import { setMaxListeners } from 'node:events';
import { within } from '../../../base/clock.js';
import { givenUp } from '../../given-up.js';
import { refusal } from '../../refusals.js';
import type { Abandoned } from './abandoned.js';
import { helloFrom, openClient, type Client } from './client.js';
import { SLOTS, type Layout, type Primary } from './locator.js';

/** In a cluster, so that one primary that hangs does not use up the link's time for all. */
const SHARD_TIMEOUT_MS = 2000;

/** A name's hash slot: CRC-16/XMODEM of what is between its first braces, if anything is, or else of all of it. */
export function slotOf(name: string): number {
  let crc = 0;
  for (const byte of Buffer.from(/^[^{]*\{([^}]+)\}/.exec(name)?.[1] ?? name)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}

/** Before RESP3, a connection that subscribes can do nothing else. */
export interface Server {
  readonly id: string;
  readonly commands: Client;
  readonly subscriber: Client;
  readonly controller: AbortController;
  /** Sharded subscriptions that the server has ended, since their slot went elsewhere, if only for a moment. */
  readonly ended: Set<string>;
  /** Those that it has ended unnoticed by the client, which would never make them again. */
  readonly stale: Set<string>;
}

/** A node's connections to the primaries, and which of them serves each slot. Some may be missing. */
export class Primaries {
  private readonly byId = new Map<string, Server>();
  private bySlot: string[] = [];

  constructor(
    private readonly signal: AbortSignal,
    private readonly abandoned: Abandoned,
    private readonly gone: (server: Server, error: unknown) => void,
  ) {}

  get all(): Server[] {
    return [...this.byId.values()];
  }

  /** The one for a channel or a key. */
  of(name: string): Server | undefined {
    return this.byId.get(this.bySlot[slotOf(name)] ?? '');
  }

  /** Connects to those that are missing, and leaves the rest. It throws if it ends up with none. */
  async follow({ ranges, clustered }: Layout): Promise<void> {
    const wanted = new Map(ranges.map(({ primary }) => [primary.id, primary]));
    const missing = [...wanted.values()].filter(({ id }) => !this.byId.has(id));
    const results = await Promise.allSettled(
      missing.map((primary) => this.open(primary, clustered ? SHARD_TIMEOUT_MS : Infinity)),
    );
    this.bySlot = Array<string>(SLOTS);
    for (const { from, to, primary } of ranges) this.bySlot.fill(primary.id, from, to + 1);
    for (const server of this.all) if (!wanted.has(server.id)) this.drop(server);
    if (this.byId.size > 0) return;
    throw (
      results.find((result) => result.status === 'rejected')?.reason ??
      refusal('the cluster has no primary', 'Run redis-cli --cluster check.')
    );
  }

  drop(server: Server): void {
    if (this.byId.get(server.id) === server) this.byId.delete(server.id);
    server.controller.abort(givenUp());
  }

  private async open({ id, settings }: Primary, timeout: number): Promise<void> {
    this.signal.throwIfAborted();
    const controller = new AbortController();
    const { signal } = controller;
    setMaxListeners(0, signal);
    this.signal.addEventListener('abort', () => controller.abort(this.signal.reason), { signal });
    const lost = (error: unknown): void => {
      const server = this.byId.get(id);
      if (server?.controller === controller) this.gone(server, error);
    };
    const connect = async (): Promise<Server> => {
      const [commands, subscriber] = await Promise.all([
        openClient(settings, signal, lost),
        openClient(settings, signal, lost),
      ]);
      const [{ role }] = await Promise.all([helloFrom(commands), this.abandoned.replaceWith(commands, id, signal)]);
      if (role !== 'replica') return { id, commands, subscriber, controller, ended: new Set(), stale: new Set() };
      throw refusal(
        `${id}, which was named as the primary, is a replica`,
        'Unless a failover is under way, give the address of the primary.',
      );
    };
    try {
      const server = await within(timeout, connect(), () => `${id} gave no answer within ${timeout} ms`);
      server.subscriber.on('sharded-channel-moved', (channel) => server.ended.add(String(channel)));
      this.byId.set(id, server);
    } catch (error) {
      controller.abort();
      throw error;
    }
  }
}
