import { schedule } from '../base/clock.js';
import { unowned } from '../base/owners.js';
import { guarded } from '../base/thenable.js';
import { microtask } from '../base/turns.js';
import type { BrokerConnection, BrokerRefusal } from './broker.js';
import type { Bus } from './bus.js';

/** Bytes that the broker has yet to confirm. Past it, messages are dropped and counted. */
const MAX_UNCONFIRMED = 64 * 2 ** 20;
/** The same for the nodes' own traffic, which takes none of the app's share. */
const MAX_UNCOUNTED = 8 * 2 ** 20;
const MESSAGE_OVERHEAD = 512;
/** A quiet broker is asked this often, and one that takes five such beats to answer is given up. */
const PING_INTERVAL_MS = 1000;
const MAX_SILENT_BEATS = 5;
const MAX_RETRIES = 1000;

/** One live connection to the broker: keeps its subscriptions in step with the bus, and bounds what waits in it. */
export class BrokerSession {
  private readonly subscribed = new Set<string>();
  /** Being unsubscribed. Some clients overlook a subscribe that follows too soon. */
  private readonly leaving = new Set<string>();
  private readonly postponed = new Set<string>();
  /** Subscriptions that the broker has turned down, and not yet taken. */
  private readonly refusedChannels = new Set<string>();
  /** Of those, the ones that have been asked for again, with no refusal so far. */
  private readonly retried = new Set<string>();
  /** After a refused publish, a probe on each beat tells whether any can pass. */
  private publishing: 'fine' | 'in doubt' | 'refused' = 'fine';
  private probe: 'none' | 'sent' | 'refused' = 'none';
  private refusedPublishes = 0;
  private waiters: (() => void)[] = [];
  private unconfirmed = { messages: 0, bytes: 0 };
  /** The nodes' own traffic that is unconfirmed: its size, and how many messages on each channel. */
  private readonly uncounted = { bytes: 0, channels: new Map<string, number>() };
  private flushing: (() => void)[] | undefined;
  private due = false;
  private silentBeats = 0;
  private cancelBeat = (): void => {};
  private closed = false;
  /** Set once the first subscriptions are in place. */
  open = false;

  constructor(
    private readonly bus: Bus,
    readonly connection: BrokerConnection,
    private readonly lost: (error: unknown) => void,
  ) {
    this.beat();
  }

  get usable(): boolean {
    const { bus } = this;
    return this.open && this.publishing !== 'refused' && !this.refusedChannels.has(bus.channel('node', bus.node));
  }

  get healthy(): boolean {
    return this.publishing !== 'refused' && this.refusedChannels.size === 0;
  }

  refused(operation: 'publish' | 'subscribe' | 'query', refusal: BrokerRefusal, channel: string | undefined): void {
    const { bus } = this;
    if (operation === 'publish' && channel === this.probeChannel) {
      this.publishing = this.probe = 'refused';
      return;
    }
    bus.refusals.note(operation, refusal, channel);
    if (operation === 'publish') {
      if (channel === undefined || !this.takeUncounted(channel, 1)) this.refusedPublishes++;
      if (this.publishing === 'fine') this.publishing = 'in doubt';
    } else if (channel !== undefined && this.subscribed.delete(channel)) {
      this.refusedChannels.add(channel);
      this.retried.delete(channel);
    }
  }

  /** Subscribes or unsubscribes, whichever the bus now wants. */
  reconsider(channel: string): void {
    const wanted = this.bus.wants(channel);
    if (!wanted) this.refusedChannels.delete(channel);
    if (wanted === this.subscribed.has(channel)) return;
    if (this.leaving.has(channel)) return void this.postponed.add(channel);
    this.attempt(() => this.connection[wanted ? 'subscribe' : 'unsubscribe'](channel));
    if (wanted) return void this.subscribed.add(channel);
    this.subscribed.delete(channel);
    this.leaving.add(channel);
    this.flushSoon();
  }

  publish(channel: string, bytes: Uint8Array): boolean {
    if (this.unconfirmed.bytes > MAX_UNCONFIRMED) return false;
    this.unconfirmed.messages++;
    this.unconfirmed.bytes += bytes.length + MESSAGE_OVERHEAD;
    this.attempt(() => this.connection.publish(channel, bytes));
    this.flushSoon();
    return true;
  }

  /** The next beat's flush confirms it. */
  publishUncounted(channel: string, bytes: Uint8Array): boolean {
    const { uncounted } = this;
    if (uncounted.bytes > MAX_UNCOUNTED) return false;
    uncounted.bytes += bytes.length + MESSAGE_OVERHEAD;
    uncounted.channels.set(channel, (uncounted.channels.get(channel) ?? 0) + 1);
    this.attempt(() => this.connection.publish(channel, bytes));
    return true;
  }

  /** Resolves once the broker has acted on all so far, or is lost. */
  settled(): Promise<void> {
    this.flushSoon();
    return new Promise((resolve) => (this.closed ? resolve() : this.waiters.push(resolve)));
  }

  close(): void {
    this.closed = true;
    this.cancelBeat();
    this.bus.counts.dropped += this.unconfirmed.messages;
    for (const resolve of [...this.waiters, ...(this.flushing ?? [])]) resolve();
    guarded(() => this.connection.close());
  }

  /** In beats rather than in time, so that a blocked event loop is not taken for the broker's silence. */
  private beat(): void {
    if (!this.flushing) this.retryRefused();
    if (!this.flushing) this.flushSoon();
    else if (++this.silentBeats > MAX_SILENT_BEATS) return this.lost(new Error('it has stopped answering'));
    this.cancelBeat = schedule(PING_INTERVAL_MS, () => this.beat());
  }

  private get probeChannel(): string {
    return this.bus.channel('node', 'probe');
  }

  /** The longest refused first, and only so many, since a broker at its limit refuses them all again. */
  private retryRefused(): void {
    for (const channel of [...this.refusedChannels].slice(0, MAX_RETRIES)) {
      this.refusedChannels.delete(channel);
      this.refusedChannels.add(channel);
      this.retried.add(channel);
      this.reconsider(channel);
    }
    if (this.publishing === 'fine') return;
    this.probe = 'sent';
    this.attempt(() => this.connection.publish(this.probeChannel, Buffer.alloc(0)));
  }

  /** Says whether any of the nodes' own messages were waiting on that channel. */
  private takeUncounted(channel: string, count: number): boolean {
    const { channels } = this.uncounted;
    const waiting = channels.get(channel) ?? 0;
    if (waiting > count) channels.set(channel, waiting - count);
    else channels.delete(channel);
    return waiting > 0;
  }

  private flushSoon(): void {
    if (!this.due && !this.flushing) unowned(() => microtask(() => void this.flush().catch(this.lost)));
    this.due = true;
  }

  private async flush(): Promise<void> {
    while (this.due && !this.closed) {
      const { messages, bytes } = this.unconfirmed;
      const [left, retried, probed] = [[...this.leaving], [...this.retried], this.probe === 'sent'];
      const uncounted = { bytes: this.uncounted.bytes, channels: [...this.uncounted.channels] };
      [this.due, this.flushing, this.waiters] = [false, this.waiters, []];
      await this.connection.flush();
      if (this.closed) return;
      this.silentBeats = 0;
      const refused = Math.min(messages, this.refusedPublishes);
      // With nothing more of the app's on its way, what is left over was a refusal of the nodes' own traffic.
      this.refusedPublishes = Math.min(this.refusedPublishes - refused, this.unconfirmed.messages - messages);
      this.uncounted.bytes -= uncounted.bytes;
      for (const [channel, count] of uncounted.channels) this.takeUncounted(channel, count);
      this.bus.counts.forwarded += messages - refused;
      this.bus.counts.dropped += refused;
      for (const channel of retried) if (this.retried.delete(channel)) this.refusedChannels.delete(channel);
      if (probed && this.probe === 'sent') [this.publishing, this.probe] = ['fine', 'none'];
      this.unconfirmed = { messages: this.unconfirmed.messages - messages, bytes: this.unconfirmed.bytes - bytes };
      for (const channel of left) {
        this.leaving.delete(channel);
        if (this.postponed.delete(channel)) this.reconsider(channel);
      }
      for (const resolve of this.flushing) resolve();
    }
    this.flushing = undefined;
  }

  /** The caller is somebody's `join` or `publish`, which a broker's trouble must not crash. */
  private attempt(step: () => void): void {
    try {
      unowned(step);
    } catch (error) {
      microtask(() => this.lost(error));
    }
  }
}
