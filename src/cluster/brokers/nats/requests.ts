import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from '@nats-io/transport-node';
import { Calls, type Call } from '../../../base/calls.js';
import type { Subscriptions } from './subscriptions.js';

/**
 * Requests to JetStream. The client's own `request` never learns that its inbox was over the
 * subscription limit, and then times out for as long as the connection lasts.
 */
export class Requests {
  private readonly calls = new Calls();
  private readonly subjects = new WeakMap<Call, string>();
  private readonly inbox: string;
  private listening: Promise<void> | undefined;

  constructor(
    private readonly client: NatsConnection,
    private readonly subscriptions: Subscriptions,
    inboxPrefix: string | undefined,
  ) {
    this.inbox = createInbox(inboxPrefix);
  }

  send(subject: string, body: string | Uint8Array, timeout: number, headers?: MsgHdrs): Promise<Msg> {
    const publish = async (call: Call): Promise<void> => {
      this.subjects.set(call, subject);
      await (this.listening ??= this.listen());
      const reply = `${this.inbox}.${call.id}`;
      if (!call.settled) this.client.publish(subject, body, { reply, ...(headers && { headers }) });
    };
    const late = (): string => `JetStream gave no answer in ${timeout} ms; it may be electing a leader`;
    return this.calls.wait((call) => void publish(call).catch(call.reject), { timeout, late }) as Promise<Msg>;
  }

  /** Fails the requests to one subject, or all. */
  fail(error: Error, subject?: string): void {
    this.calls.reject(error, (call) => subject === undefined || subject === this.subjects.get(call));
  }

  private listen(): Promise<void> {
    this.subscriptions.add(`${this.inbox}.*`, {
      message: (_, message) =>
        this.calls.answer(Number(message.subject.slice(this.inbox.length + 1)), { result: message }),
      refused: (_, refusal) => {
        this.listening = undefined;
        this.fail(refusal);
      },
    });
    return this.subscriptions.flush();
  }
}
