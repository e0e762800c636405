import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from '@nats-io/transport-node';
import { within } from '../../../base/clock.js';
import type { Subscriptions } from './subscriptions.js';

interface Pending {
  readonly subject: string;
  resolve(reply: Msg): void;
  reject(error: Error): void;
}

/**
 * Requests to JetStream. The client's own `request` never learns that its inbox was over the
 * subscription limit, and then times out for as long as the connection lasts.
 */
export class Requests {
  private readonly pending = new Map<string, Pending>();
  private readonly inbox: string;
  private listening: Promise<void> | undefined;
  private count = 0;

  constructor(
    private readonly client: NatsConnection,
    private readonly subscriptions: Subscriptions,
    inboxPrefix: string | undefined,
  ) {
    this.inbox = createInbox(inboxPrefix);
  }

  async send(subject: string, body: string | Uint8Array, timeout: number, headers?: MsgHdrs): Promise<Msg> {
    const reply = `${this.inbox}.${++this.count}`;
    const answer = new Promise<Msg>((resolve, reject) => {
      this.pending.set(reply, { subject, resolve, reject });
      const publish = (): void => {
        if (this.pending.has(reply)) this.client.publish(subject, body, { reply, ...(headers && { headers }) });
      };
      (this.listening ??= this.listen()).then(publish).catch(reject);
    });
    try {
      return await within(
        timeout,
        answer,
        () => `JetStream gave no answer in ${timeout} ms; it may be electing a leader`,
      );
    } finally {
      this.pending.delete(reply);
    }
  }

  /** Fails the requests to one subject, or all. */
  fail(error: Error, subject?: string): void {
    for (const [reply, request] of this.pending) {
      if (subject !== undefined && subject !== request.subject) continue;
      this.pending.delete(reply);
      request.reject(error);
    }
  }

  private listen(): Promise<void> {
    this.subscriptions.add(`${this.inbox}.*`, {
      message: (_, message) => this.pending.get(message.subject)?.resolve(message),
      refused: (_, refusal) => {
        this.listening = undefined;
        this.fail(refusal);
      },
    });
    return this.subscriptions.flush();
  }
}
