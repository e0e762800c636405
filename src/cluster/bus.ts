import { randomBytes } from 'node:crypto';
import { SockvisorError } from '../base/errors.js';
import type { BrokerSession } from './broker-session.js';
import type { Broker } from './broker.js';
import { decodeEnvelope, encodeEnvelope, isWatch, token, type Envelope, type Verb } from './envelope.js';
import { Refusals } from './refusals.js';

/** Whom a channel is for. */
export type Audience = 'room' | 'user' | 'connection' | 'global' | 'node' | 'roster' | 'journal' | 'presence';

/** A node's channels and counts, which outlast its connections to the broker. */
export class Bus {
  readonly node = randomBytes(8).toString('hex');
  readonly listeners = new Map<string, (envelope: Envelope) => void>();
  /** Called on each new connection, once its subscriptions are in place. */
  readonly onOpen = new Set<() => void>();
  readonly counts = { forwarded: 0, received: 0, dropped: 0, garbage: 0 };
  readonly refusals = new Refusals();
  /** Set while the broker is reachable. */
  session: BrokerSession | undefined;
  /** The broker's, as last heard. */
  maxMessageSize = Infinity;
  /** When this node last found that the broker, or a part of it, had gone. */
  lostAt = -Infinity;
  /** Whether this node takes on global children that it does not have. */
  bids = true;
  private readonly prefix: string;
  private readonly rawListeners = new Map<string, (bytes: Uint8Array) => void>();

  constructor(
    readonly broker: Broker,
    readonly nodeName: string,
  ) {
    this.prefix = token(broker.prefix ?? 'sockvisor');
  }

  /** Whether messages can go both ways. The refusal of one room does not count. */
  get usable(): boolean {
    return this.session?.usable ?? false;
  }

  get leaseTime(): number {
    return this.broker.lease ?? 10_000;
  }

  /** Where programs that are not nodes publish. */
  get publishChannel(): string {
    return `${this.prefix}.publish`;
  }

  /** Every channel that this node wants to hear. */
  get channels(): string[] {
    return [...this.listeners.keys(), ...this.rawListeners.keys()];
  }

  /** Resolves once the broker has acted on all so far, or is lost. */
  async settled(): Promise<void> {
    return this.session?.settled();
  }

  wants(channel: string): boolean {
    return this.listeners.has(channel) || this.rawListeners.has(channel);
  }

  channel(audience: Audience, name: string): string {
    return `${this.prefix}.${audience}.${token(name)}`;
  }

  /** The listener throws for an envelope that makes no sense there. */
  listen(audience: Audience, name: string, listener: (envelope: Envelope) => void): void {
    const channel = this.channel(audience, name);
    this.listeners.set(channel, listener);
    this.session?.reconsider(channel);
  }

  /** For a channel with a format of its own. Only what the listener throws for is counted. */
  listenRaw(channel: string, listener: (bytes: Uint8Array) => void): void {
    this.rawListeners.set(channel, listener);
    this.session?.reconsider(channel);
  }

  ignore(channel: string): void {
    if (this.listeners.delete(channel) || this.rawListeners.delete(channel)) this.session?.reconsider(channel);
  }

  /** Says whether it went to the broker. It throws for data that never could. */
  post(audience: Audience, name: string, verb: Verb, data: unknown, note = ''): boolean {
    const bytes = encodeEnvelope({ node: this.node, verb, note, data });
    if (isWatch(verb, note)) return this.postUncounted(this.channel(audience, name), bytes);
    if (bytes.length > this.maxMessageSize) {
      this.counts.dropped++;
      const message =
        `A message of ${bytes.length} bytes did not go to other nodes: the broker takes at most ` +
        `${this.maxMessageSize}. Send less at a time, or raise the broker's limit.`;
      throw new SockvisorError('MESSAGE_TOO_BIG', message);
    }
    const taken = this.session?.publish(this.channel(audience, name), bytes) ?? false;
    if (!taken) this.counts.dropped++;
    return taken;
  }

  /** For what nodes say among themselves, which is not the app's traffic and is in none of its counts. */
  postUncounted(channel: string, bytes: Uint8Array): boolean {
    return bytes.length <= this.maxMessageSize && (this.session?.publishUncounted(channel, bytes) ?? false);
  }

  receive(channel: string, bytes: Uint8Array): void {
    try {
      const raw = this.rawListeners.get(channel);
      if (raw) return raw(bytes);
      const envelope = decodeEnvelope(bytes, this.node);
      if (!envelope) return;
      this.listeners.get(channel)?.(envelope);
      if (!isWatch(envelope.verb, envelope.note)) this.counts.received++;
    } catch (error) {
      // A member's codec could not encode it. On this node there is no sender to tell.
      if (error instanceof SockvisorError && error.code === 'ENCODE_FAILED') this.counts.dropped++;
      else this.counts.garbage++;
    }
  }
}
