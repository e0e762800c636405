import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from '@nats-io/transport-node';
import { Calls, type Call } from '../../../base/calls.js';
import { now, schedule } from '../../../base/clock.js';
import { SockvisorError } from '../../../base/errors.js';
import { Limiter } from '../../../base/limiter.js';
import type { Subscriptions } from './subscriptions.js';

/**
 * What a connection's journals may have on the way, so that each request is answered in its time, and the server does
 * not drop the node for all that waits for it. An answer that brings a message counts as the largest of late.
 */
const FOR_JOURNALS = { count: 256, bytes: 32 * 2 ** 20 };
/** In base64, a message of several entries is no larger. */
const MIN_ANSWER_BYTES = 96 * 1024;
const LARGEST_KEPT_MS = 60_000;
/** Leases are tiny, and wait in a line of their own. */
const FOR_LEASES = { count: 256, failTogether: true };
/** A timeout is counted in beats, so that a blocked event loop is not taken for the server's silence. */
const BEATS = 3;

interface RequestOptions {
  /** From when it is sent. */
  readonly timeout: number;
  readonly headers?: MsgHdrs;
  readonly bringsMessage?: boolean;
}

/** Where requests wait for their turn. */
export interface RequestLine {
  send(subject: string, body: string | Uint8Array, options: RequestOptions): Promise<Msg>;
}

/**
 * Requests to JetStream. The client's own `request` never learns that its inbox was over the
 * subscription limit, and then times out for as long as the connection lasts.
 */
export class Requests {
  readonly forJournals = this.lineWith(new Limiter(FOR_JOURNALS));
  readonly forLeases = this.lineWith(new Limiter(FOR_LEASES));
  private readonly calls = new Calls();
  private readonly subjects = new WeakMap<Call, string>();
  private readonly inbox: string;
  private largest = { bytes: 0, at: 0 };
  private listening: Promise<void> | undefined;

  constructor(
    private readonly client: NatsConnection,
    private readonly subscriptions: Subscriptions,
    inboxPrefix: string | undefined,
  ) {
    this.inbox = createInbox(inboxPrefix);
  }

  /** Fails the requests to one subject, or all, that have been sent. */
  fail(error: Error, subject?: string): void {
    this.calls.reject(error, (call) => subject === undefined || subject === this.subjects.get(call));
  }

  /** Fails those that wait too, and any later ones. */
  close(error: Error): void {
    this.calls.close(error);
  }

  private lineWith(limiter: Limiter): RequestLine {
    return {
      send: (subject, body, options) => {
        const largest = this.noteSize(body.length);
        const bytes = options.bringsMessage ? Math.max(largest, MIN_ANSWER_BYTES) : body.length;
        return limiter.run(() => this.send(subject, body, options), bytes);
      },
    };
  }

  /** Of a write or an answer. Gives the largest of late. */
  private noteSize(bytes: number): number {
    const at = now();
    if (bytes >= this.largest.bytes || at - this.largest.at > LARGEST_KEPT_MS) this.largest = { bytes, at };
    return this.largest.bytes;
  }

  private send(subject: string, body: string | Uint8Array, { timeout, headers }: RequestOptions): Promise<Msg> {
    let cancel = (): void => {};
    const wait = (call: Call, beats: number): void => {
      if (beats > 0) cancel = schedule(timeout / BEATS, () => wait(call, beats - 1));
      else
        call.reject(
          new SockvisorError('TIMEOUT', `JetStream gave no answer in ${timeout} ms; it may be electing a leader`),
        );
    };
    const publish = async (call: Call): Promise<void> => {
      wait(call, BEATS);
      this.subjects.set(call, subject);
      await (this.listening ??= this.listen());
      const reply = `${this.inbox}.${call.id}`;
      if (!call.settled) this.client.publish(subject, body, { reply, ...(headers && { headers }) });
    };
    return this.calls.wait((call) => void publish(call).catch(call.reject)).finally(() => cancel()) as Promise<Msg>;
  }

  private listen(): Promise<void> {
    this.subscriptions.add(`${this.inbox}.*`, {
      message: (_, message) => {
        this.noteSize(message.data.length);
        this.calls.answer(Number(message.subject.slice(this.inbox.length + 1)), { result: message });
      },
      refused: (_, refusal) => {
        this.listening = undefined;
        this.fail(refusal);
      },
    });
    return this.subscriptions.flush();
  }
}
