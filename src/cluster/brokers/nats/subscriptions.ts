import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { OneAtATime } from '../../../base/one-at-a-time.js';
import type { BrokerRefusal } from '../../broker.js';
import { permissionRefusal } from './refusals.js';

export interface Subscriber {
  message(subject: string, message: Msg): void;
  refused(subject: string, refusal: BrokerRefusal): void;
}

interface Entry {
  readonly subject: string;
  readonly subscriber: Subscriber;
  sent?: Subscription;
  forbidden?: true;
}

/** A connection's subscriptions. It works out which of them the server refused, which the server does not always say. */
export class Subscriptions {
  private readonly entries = new Map<string, Entry>();
  private readonly unconfirmed = new Set<Entry>();
  /** One for each subscription that was over the server's limit. */
  private excess: BrokerRefusal[] = [];
  /** New subscriptions wait here while refusals are being counted. */
  private held: Entry[] | undefined;
  private readonly flushes = new OneAtATime();

  constructor(private readonly client: NatsConnection) {}

  add(subject: string, subscriber: Subscriber): void {
    if (this.entries.has(subject)) return;
    const entry = { subject, subscriber };
    this.entries.set(subject, entry);
    if (this.held) this.held.push(entry);
    else this.send(entry);
  }

  has(subject: string): boolean {
    return this.entries.has(subject);
  }

  remove(subject: string): void {
    const entry = this.entries.get(subject);
    if (!entry) return;
    entry.sent?.unsubscribe();
    this.entries.delete(subject);
    this.unconfirmed.delete(entry);
  }

  overLimit(refusal: BrokerRefusal): void {
    this.excess.push(refusal);
  }

  /** Resolves once the server has acted on all so far, and each refusal has been told. */
  flush(): Promise<void> {
    return this.flushes.run(() => this.confirm());
  }

  private send(entry: Entry): void {
    const { subject, subscriber } = entry;
    entry.sent = this.client.subscribe(subject, {
      callback: (error, message) => {
        if (!error) return subscriber.message(subject, message);
        entry.forbidden = true;
        this.refuse(entry, permissionRefusal(error, 'subscribe', subject));
      },
    });
    this.unconfirmed.add(entry);
  }

  private refuse(entry: Entry, refusal: BrokerRefusal): void {
    if (this.entries.get(entry.subject) !== entry) return;
    this.remove(entry.subject);
    entry.subscriber.refused(entry.subject, refusal);
  }

  private async confirm(): Promise<void> {
    const batch = [...this.unconfirmed];
    await this.roundTrip();
    if (this.excess.length > 0) return this.findExcess();
    for (const entry of batch) this.unconfirmed.delete(entry);
  }

  /** Asks for all the doubtful ones again, with nothing between them: then n refusals are for the last n. */
  private async findExcess(): Promise<void> {
    const held: Entry[] = (this.held = []);
    await this.roundTrip();
    this.excess = [];
    const batch = [...this.unconfirmed];
    for (const entry of batch) entry.sent?.unsubscribe();
    for (const entry of batch) this.send(entry);
    await this.roundTrip();
    const allowed = batch.filter((entry) => !entry.forbidden);
    for (const refusal of this.excess.splice(0, Infinity).slice(0, allowed.length))
      this.refuse(allowed.pop()!, refusal);
    this.unconfirmed.clear();
    this.held = undefined;
    for (const entry of held) if (this.entries.get(entry.subject) === entry) this.send(entry);
  }

  /** The client passes errors through an async iterator, so they can trail the PONG that came after them. */
  private async roundTrip(): Promise<void> {
    await this.client.flush();
    await nextTurn();
  }
}
