import { schedule } from '../base/clock.js';
import type { Exchange } from '../connection/requests.js';
import { insideCallback } from '../process/caller.js';
import type { Payload } from '../wire/frame.js';
import { Encoded } from '../wire/message.js';
import type { Client } from './client.js';
import { Pacer } from './pacer.js';
import type { Subscriptions } from './subscriptions.js';

/** Without a `queue`, how many messages may wait for `open` or the pace while the link is up. */
const MAX_HELD = 10_000;

interface Held {
  readonly message: Encoded;
  readonly exchange: Exchange | undefined;
}

/** The order in which a client speaks: what `open` sends, then standing subscriptions, then all that waits. */
export class Outgoing {
  /** `greeting` while `open` runs. */
  private gate: 'shut' | 'greeting' | 'flowing' = 'shut';
  // Sets, because a request that expires leaves from the middle.
  private readonly first = new Set<Held>();
  private readonly backlog = new Set<Held>();
  private readonly pacer: Pacer | undefined;
  private cancelWait: (() => void) | undefined;
  private emptied: (() => void) | undefined;

  constructor(
    private readonly client: Client,
    private readonly subscriptions: Subscriptions,
  ) {
    this.pacer = client.spec.pace && new Pacer(client.spec.pace);
    subscriptions.reset();
  }

  get queued(): number {
    return this.first.size + this.backlog.size;
  }

  /** Whether the link is up and `open` has returned. */
  get flowing(): boolean {
    return this.gate === 'flowing';
  }

  offer(payload: Payload, binary: boolean, viaConn: boolean, shared?: Encoded, exchange?: Exchange): boolean {
    const { client, gate } = this;
    const { queue } = client.spec;
    const greeting = gate === 'greeting' && (viaConn || insideCallback(client));
    const clear = greeting
      ? this.first.size === 0
      : gate === 'flowing' && this.queued === 0 && !this.subscriptions.pending;
    if (clear && !this.pacer?.wait) return this.write(payload, binary, shared, exchange);

    // `open` would have to run before the reply could come, and it waits for the callback that asked.
    if (gate === 'shut' && exchange?.inCallback) return false;
    if (!client.connected && (!queue || client.ending)) return false;
    if (!greeting && this.backlog.size >= (queue?.max ?? MAX_HELD)) return false;
    if (greeting && this.first.size >= MAX_HELD) return false;
    const lane = greeting ? this.first : this.backlog;
    const held = { message: new Encoded(payload, binary, true), exchange };
    lane.add(held);
    if (exchange) {
      exchange.stage = client.connected ? 'held' : 'offline';
      exchange.withdraw = () => lane.delete(held);
    }
    this.pump();
    return true;
  }

  /** An application's own ping goes ahead of whatever waits. Says whether it could. */
  ping(message: unknown): boolean {
    if (this.gate === 'shut') return false;
    this.guarded(() => {
      const payload = this.payloadOf(message);
      this.first.add({ message: new Encoded(payload, typeof payload !== 'string', true), exchange: undefined });
    });
    this.pump();
    return true;
  }

  greet(): void {
    if (this.client.connected) this.gate = 'greeting';
  }

  flow(): void {
    if (this.gate === 'greeting') this.gate = 'flowing';
    this.pump();
  }

  /** The link is gone. Only a `queue` keeps messages for the next. */
  shut(): void {
    this.gate = 'shut';
    this.cancelWait?.();
    this.cancelWait = undefined;
    this.client.dropped += this.first.size + (this.client.spec.queue ? 0 : this.backlog.size);
    this.first.clear();
    if (!this.client.spec.queue) this.backlog.clear();
    this.subscriptions.reset();
    this.emptied?.();
  }

  /** Resolves once nothing more can be sent on this link. */
  flushed(): Promise<void> | undefined {
    return this.gate === 'flowing' && this.queued > 0 ? new Promise((resolve) => (this.emptied = resolve)) : undefined;
  }

  pump(): void {
    if (this.cancelWait) return;
    const { first, backlog, subscriptions } = this;
    for (const held of first) if (!this.release(first, held)) return;
    while (this.gate === 'flowing' && subscriptions.pending) {
      if (!this.mayWrite()) return;
      this.guarded(() => {
        const message = subscriptions.take();
        if (message === undefined) return;
        const payload = this.payloadOf(message);
        this.write(payload, typeof payload !== 'string');
      });
    }
    if (this.gate !== 'flowing') return;
    for (const held of backlog) if (!this.release(backlog, held)) return;
    this.emptied?.();
  }

  private release(lane: Set<Held>, held: Held): boolean {
    if (!this.mayWrite()) return false;
    lane.delete(held);
    this.write(held.message.payload, held.message.binary, held.message, held.exchange);
    return true;
  }

  /** If not, `pump` runs again when it may. A long queue must not be mistaken for a slow reader. */
  private mayWrite(): boolean {
    const { client } = this;
    if (this.gate === 'shut') return false;
    const wait = this.pacer?.wait ?? 0;
    if (wait === 0 && (client.link?.writer.buffered ?? 0) <= client.settings.maxBuffered / 2) return true;
    const resume = (): void => {
      if (this.cancelWait !== cancel) return;
      this.cancelWait = undefined;
      this.pump();
    };
    const cancel = (this.cancelWait = schedule(wait || Infinity, resume));
    if (wait === 0) void client.drained().then(resume);
    return false;
  }

  private write(payload: Payload, binary: boolean, shared?: Encoded, exchange?: Exchange): boolean {
    if (exchange) exchange.stage = 'sent';
    const accepted = this.client.write(payload, binary, shared);
    if (accepted && this.pacer) {
      this.client.link?.writer.outbox.flush();
      this.pacer.spend();
    }
    return accepted;
  }

  private payloadOf(message: unknown): Payload {
    return this.client.encode(typeof message === 'function' ? message() : message);
  }

  /** These messages come from the user's functions, outside any callback. A throw is the client's crash. */
  private guarded(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.client.mailbox.post({ run: () => Promise.reject(error) });
    }
  }
}
