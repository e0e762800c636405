import type { Subscription } from '../public/conn.js';
import { currentOwner, runAfresh } from '../base/owners.js';
import type { Exchange } from '../connection/requests.js';
import type { Payload } from '../wire/frame.js';
import { Waiting, type MessageJob } from '../wire/link/entries.js';
import type { Link } from '../wire/link/link.js';
import type { OutgoingStream } from '../wire/link/outgoing-stream.js';
import { OVERFLOW_FACTOR } from '../wire/link/overflow.js';
import { Encoded } from '../wire/message.js';
import type { Client } from './client.js';
import { SubscriptionChanges, type Change, type Fixed, type FixedSubscription } from './subscriptions.js';

/** Without a `queue`, how many messages may wait for `open` or the pace while the link is up. */
const MAX_HELD = 10_000;

/**
 * Says where in the send queue a client's message goes. Each link begins with a gate there: what `open` sends goes
 * before it, the standing subscriptions take its place, and all else waits behind.
 */
export class Outgoing {
  private gate: Waiting | undefined;
  /** Whether `open` has been called, and has yet to return. */
  private greeting = false;
  private told = new Map<string, FixedSubscription>();
  private latest: { entry: Waiting; changes: SubscriptionChanges } | undefined;
  private ping: Waiting | undefined;
  private pingedLast = false;

  constructor(
    private readonly client: Client,
    private readonly wanted: ReadonlyMap<string, Subscription>,
  ) {}

  /** Whether the link is up and `open` has returned. */
  get flowing(): boolean {
    return this.client.connected && !this.gate;
  }

  /** Whether messages wait for an `open` that has yet to return. */
  get gated(): boolean {
    return this.gate?.queued ?? false;
  }

  /** The gate, for code that is part of `open`. */
  gateFor(viaConn: boolean): Waiting | undefined {
    return this.greeting && this.gated && (viaConn || currentOwner() === this.client.run) ? this.gate : undefined;
  }

  /** A new link is about to take the queue. */
  linked(): void {
    const { queue } = this.client;
    this.gate = queue.add(new Waiting({ kind: 'gate' }), queue.upNext);
    this.greeting = false;
    this.told = new Map();
  }

  /** `open` is about to run: on a new link, or again after a crash. */
  greet(): void {
    if (this.client.connected) this.gate ??= this.client.queue.add(new Waiting({ kind: 'gate' }));
    this.greeting = true;
  }

  /** `open` has returned. */
  flow(): void {
    const { client, gate } = this;
    this.greeting = false;
    this.gate = undefined;
    if (!gate?.queued) return;
    const changes = new SubscriptionChanges(this.told);
    for (const key of new Set([...this.told.keys(), ...this.wanted.keys()])) {
      this.guarded(() => changes.set(key, this.fix(this.wanted.get(key))));
    }
    const closesNext = (gate.next as Waiting | undefined)?.job.kind === 'close';
    if (!changes.done && !closesNext) this.supply(changes, gate);
    client.queue.remove(gate);
    this.advance();
  }

  sendMessage(payload: Payload, binary: boolean, viaConn: boolean, shared?: Encoded, exchange?: Exchange): boolean {
    const { client } = this;
    const gate = this.gateFor(viaConn);
    if (client.closeAsked && !gate) return false;
    if (!this.holds(gate)) {
      if (!client.connected) return false;
      if (exchange) exchange.stage = 'sent';
      return (client.transport as Link).send(payload, binary, shared, gate) || client.refused(shared);
    }
    // `open` would have to run before the reply could come, and it waits for the callback that asked.
    if (exchange?.inCallback && !gate && !this.flowing) return false;
    const outlivesLink = !gate && client.spec.queue !== undefined && !shared?.replayable;
    if (!client.connected && (!outlivesLink || client.ending)) return false;
    const message = shared?.kept ?? new Encoded(payload, binary, true);
    const job = this.jobFor(message, () => exchange && (exchange.stage = 'sent'));
    const entry = new Waiting({ ...job, outlivesLink, dropped: () => client.dropped++ }, true);
    if (!this.hasRoomFor(entry, gate)) return false;
    if (exchange) {
      exchange.stage = client.connected ? 'held' : 'offline';
      exchange.withdraw = () => entry.held && (client.queue.remove(entry), this.advance());
    }
    this.hold(entry, gate);
    return true;
  }

  /** The link is up. */
  sendStream(stream: OutgoingStream, viaConn: boolean): boolean {
    const gate = this.gateFor(viaConn);
    if (this.client.closeAsked && !gate) return false;
    const entry = new Waiting({ kind: 'stream', stream }, this.holds(gate));
    if (!entry.held) return (this.client.transport as Link).writer.enqueue(entry, gate);
    return this.hasRoomFor(entry, gate) && (this.hold(entry, gate), true);
  }

  /** An application's own ping goes ahead of the jobs that have not begun. Says whether it could. */
  sendPing(message: unknown, left: () => void): boolean {
    if (this.gate && !this.greeting) return false;
    if (this.ping?.queued) return true;
    this.guarded(() => {
      const job = this.jobFor(
        this.encode(typeof message === 'function' ? message() : message),
        () => ((this.pingedLast = true), left()),
      );
      if (!this.client.connected) return;
      const first = this.client.transport?.writer.firstUnbegun;
      // Pings take turns with the rest, or frequent ones would use up the whole pace.
      const before = this.gate ?? (this.pingedLast && first?.held ? (first.next as Waiting | undefined) : first);
      this.ping = new Waiting(job, this.client.queue.pace !== undefined);
      this.hold(this.ping, before);
    });
    return true;
  }

  /** The subscription as it is now. Throws if it cannot be encoded. */
  fix(subscription: Subscription | undefined): FixedSubscription | undefined {
    if (!subscription) return undefined;
    const fixed = (message: unknown): Fixed =>
      typeof message === 'function' ? (message as Fixed) : this.encode(message);
    const { subscribe, unsubscribe } = subscription;
    return { subscribe: fixed(subscribe), unsubscribe: unsubscribe === undefined ? undefined : fixed(unsubscribe) };
  }

  /** Until `open` has returned there is nothing to do: `flow` then reads what is wanted. */
  sendChange(key: string, subscription: FixedSubscription | undefined, change?: Change): void {
    if (!this.flowing) return;
    const { entry, changes } = this.latest ?? {};
    const last = entry?.queued && !entry.next ? changes : undefined;
    (last ?? this.supply(new SubscriptionChanges(this.told))).set(key, subscription, change);
    this.advance();
  }

  /** These steps run the user's functions, outside any callback. A throw is the client's crash. */
  guarded<Result>(step: () => Result): Result | undefined {
    try {
      return runAfresh(this.client.run, step);
    } catch (error) {
      return void this.client.mailbox.post({ run: () => Promise.reject(error) });
    }
  }

  /** Whether a message must wait for this end, or behind one that does. */
  private holds(gate: Waiting | undefined): boolean {
    const { queue, connected } = this.client;
    return !connected || queue.pace !== undefined || (!gate && (this.gate !== undefined || queue.heldCount > 0));
  }

  /** What `open` sends has room of its own, so that a full queue cannot keep a client from logging in. */
  private hasRoomFor({ cost }: Waiting, gate: Waiting | undefined): boolean {
    const { queue, spec, settings } = this.client;
    const { max = MAX_HELD, maxBytes = settings.maxBuffered * OVERFLOW_FACTOR } = spec.queue ?? {};
    if (gate) return queue.heldCount < max + MAX_HELD && queue.heldCost <= maxBytes * 2 + cost;
    // Once the link flows, what is left of the queue only waits its turn, and must not keep newer messages out.
    const most = this.flowing && !queue.pace ? max + MAX_HELD : max;
    return queue.heldCount === 0 || (queue.heldCount < most && queue.heldCost + cost <= maxBytes);
  }

  private hold(entry: Waiting, before: Waiting | undefined): void {
    this.client.queue.add(entry, before);
    this.advance();
  }

  private advance(): void {
    this.client.transport?.writer.advance();
  }

  private supply(changes: SubscriptionChanges, before?: Waiting): SubscriptionChanges {
    const take = (): MessageJob | undefined =>
      this.guarded(() => {
        const message = changes.take();
        return message && this.jobFor(typeof message === 'function' ? this.encode(message()) : message);
      });
    const job = {
      kind: 'supply' as const,
      take,
      get done() {
        return changes.done;
      },
    };
    this.latest = {
      entry: this.client.queue.add(new Waiting(job, this.client.queue.pace !== undefined), before),
      changes,
    };
    return changes;
  }

  /** A held message is counted and traced when it leaves. */
  private jobFor(message: Encoded, begun?: () => void): MessageJob {
    return {
      kind: 'message',
      message,
      begun: () => {
        this.pingedLast = false;
        begun?.();
        this.client.onSent(message.payload, message.size, message.binary);
      },
    };
  }

  private encode(message: unknown): Encoded {
    const payload = this.client.encode(message);
    return new Encoded(payload, typeof payload !== 'string', true);
  }
}
