import { connect, type Socket } from 'node:net';
import { Calls } from '../../base/calls.js';
import { aborted } from '../../base/errors.js';
import { unowned } from '../../base/owners.js';
import type { Broker, BrokerConnection, BrokerListener, BrokerOptions } from '../../cluster/broker.js';
import { OPEN_STORE, type JournalLimits, type JournalStore, type KeepsJournals } from '../../rooms/journal/store.js';
import { bodyOf, encodeClaim, encodeFrame, FrameReader, Kind, kindOf, MAX_BODY, nameOf, NO_BODY } from './frames.js';
import { Outbox } from './outbox.js';
import { storeThrough } from './stores.js';

/** A broker on the hub that listens at a path, or that a function dials. A node's own messages do not come back. */
export function embedded(place: string | (() => Socket), { prefix, lease }: BrokerOptions = {}): Broker {
  return {
    url: 'primary://local',
    prefix,
    lease,
    async connect(listener) {
      listener.signal.throwIfAborted();
      const socket = unowned(() => (typeof place === 'string' ? connect(place) : place()));
      return new HubConnection(socket, listener).open();
    },
  };
}

class HubConnection implements BrokerConnection, KeepsJournals {
  readonly maxMessageSize = MAX_BODY;
  private readonly outbox: Outbox;
  /** The hub answers in order. */
  private readonly calls = new Calls();
  private opened = false;
  private readonly onAbort = (): void => this.end(aborted('The connection to the primary', this.listener.signal));

  constructor(
    private readonly socket: Socket,
    private readonly listener: BrokerListener,
  ) {
    this.outbox = new Outbox(socket);
    const reader = new FrameReader((frame) => this.receive(frame));
    listener.signal.addEventListener('abort', this.onAbort);
    socket.on('error', (error) => this.lose(error));
    socket.on('close', () => this.lose(new Error('the primary closed the connection')));
    socket.on('data', (chunk: Buffer) => {
      try {
        reader.push(chunk);
      } catch (error) {
        this.lose(error);
      }
    });
  }

  /** The system accepts a connection even for a primary that is stuck, so it takes an answer to be open. */
  async open(): Promise<this> {
    await this.flush();
    if (this.calls.closedBy) throw this.calls.closedBy;
    this.opened = true;
    return this;
  }

  subscribe(channel: string): void {
    this.send(Kind.subscribe, channel, NO_BODY);
  }

  unsubscribe(channel: string): void {
    this.send(Kind.unsubscribe, channel, NO_BODY);
  }

  publish(channel: string, data: Uint8Array): void {
    this.send(Kind.publish, channel, data);
  }

  /** It goes in the same write as the publishes before it. */
  async flush(): Promise<void> {
    await this.request(Kind.flush, '', NO_BODY);
  }

  async claim(key: string, holder: string, ttl: number): Promise<boolean> {
    return (await this.request(Kind.claim, key, encodeClaim(holder, ttl)))[0] === 1;
  }

  async release(key: string, holder: string): Promise<void> {
    await this.request(Kind.release, key, Buffer.from(holder));
  }

  /** Resolves with what the hub's `answer` returns, which it runs in order with this connection's publishes. */
  ask(question: Uint8Array): Promise<Buffer> {
    return this.request(Kind.ask, '', question);
  }

  [OPEN_STORE](name: string, limits: JournalLimits): JournalStore {
    return storeThrough((question) => this.ask(question), name, limits);
  }

  close(): void {
    this.end(new Error('the connection to the primary was closed'));
  }

  private send(kind: Kind, name: string, body: Uint8Array): void {
    if (!this.calls.closedBy) this.outbox.send(encodeFrame(kind, name, body));
  }

  private request(kind: Kind, name: string, body: Uint8Array): Promise<Buffer> {
    return this.calls.wait(() => this.send(kind, name, body)) as Promise<Buffer>;
  }

  private receive(frame: Buffer): void {
    // A listener may have closed the connection earlier in the same chunk.
    if (this.calls.closedBy) return;
    const kind = kindOf(frame);
    if (kind === Kind.publish) return this.listener.message(nameOf(frame), bodyOf(frame));
    const request = kind === Kind.reply || kind === Kind.failure ? this.calls.oldest : undefined;
    if (!request) throw new TypeError('the primary sent a frame that answers nothing');
    if (kind === Kind.reply) request.resolve(bodyOf(frame));
    else request.reject(new Error(bodyOf(frame).toString()));
  }

  private lose(error: unknown): void {
    const wasOpen = this.opened && !this.calls.closedBy;
    this.end(error);
    if (wasOpen) this.listener.lost(error);
  }

  private end(error: unknown): void {
    this.calls.close(error);
    this.listener.signal.removeEventListener('abort', this.onAbort);
    this.socket.destroy();
  }
}
