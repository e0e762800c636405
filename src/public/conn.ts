import type { IncomingHttpHeaders } from 'node:http';
import type { Duplex } from 'node:stream';
import type { RawMessage } from '../wire/codec.js';
import type { Prepared } from '../wire/message.js';
import type { RoomName } from './declared.js';
import type { FollowOptions, FollowResult, Self } from './self.js';

/** The opening handshake: on a server the peer's request, on a client the server's response. */
export interface Upgrade {
  /** On a server, the path and query. On a client, the whole URL. */
  readonly url: string;
  /** On a server, what the `:name` parts of its `path` stand for. */
  readonly params: Readonly<Record<string, string | undefined>>;
  readonly headers: IncomingHttpHeaders;
  /** The peer's IP address. */
  readonly address: string;
  /** The agreed subprotocol. */
  readonly protocol: string | undefined;
  /** 101, or 200 over HTTP/2. */
  readonly status: number;
  readonly httpVersion: '1.1' | '2';
}

/** How a message goes on the wire. */
export interface SendOptions {
  /** Overrides the frame type, which is otherwise text for a string and binary for bytes. */
  binary?: boolean;
}

/** The messages of a standing subscription. Each may be a function, which is called at every send. */
export interface Subscription {
  subscribe: unknown;
  unsubscribe?: unknown;
}

/** How to know a request's reply, and how long to wait for it. */
export interface RequestOptions<Message = unknown> {
  /** Picks out the reply. By default, the next message is it. */
  match?: (message: Message) => unknown;
  /** For the whole exchange. Default 60,000. */
  timeout?: number;
  signal?: AbortSignal;
}

/** How to know a stream's messages, and its last. */
export interface StreamOptions<Message = unknown> extends RequestOptions<Message> {
  /** Picks out the last of the messages that `match` accepts. */
  until: (message: Message) => unknown;
}

/** The replies to one request. Leaving the loop early ends it. */
export interface MessageStream<Message = unknown> extends AsyncIterable<Message> {
  /** Collects them all. */
  toArray(): Promise<Message[]>;
}

/** What can be done to a connection, from its callbacks or through a ref. */
export interface Channel<Message = unknown, Out = unknown> {
  /** Whether a link is open. */
  readonly connected: boolean;
  /** Says whether the message was accepted. It throws only for a value that the codec cannot encode. */
  send(data: Out | Prepared<Out>, options?: SendOptions): boolean;
  /** Sends the parts as one message, past the codec: text if all are strings, else binary. */
  sendParts(parts: readonly (string | Uint8Array)[], options?: SendOptions): boolean;
  /**
   * Sends one message, binary by default, in fragments, reading the source no faster than the peer reads.
   * Later messages wait behind it. Resolves `false` if the link ends first, and rejects if the source fails.
   * A source that is not read to its end is destroyed.
   */
  sendStream(
    source: AsyncIterable<string | Uint8Array> | Iterable<string | Uint8Array>,
    options?: SendOptions,
  ): Promise<boolean>;
  /** Resolves `true` once nothing is unsent, or `false` if the link is down or ends first. */
  drained(): Promise<boolean>;
  /** Sends a ping of at most 125 bytes. */
  ping(data?: string | Uint8Array): boolean;
  /** Sends `data`, and resolves with the first message that `match` accepts, which then skips `message`. */
  request(data: Out | Prepared<Out>, options?: RequestOptions<Message>): Promise<Message>;
  /** Sends `data`, and yields the matching messages up to and including the one that `until` accepts. */
  stream(data: Out | Prepared<Out>, options: StreamOptions<Message>): MessageStream<Message>;
  /** Closes behind all that was sent. A client exits normally once its link has closed. */
  close(code?: number, reason?: string): void;
}

/** What only a client can do. */
export interface Dialler {
  /** Closes the link, or cuts the backoff short, and dials at once. */
  reconnect(): void;
  /** The same, closing the link with this code. */
  reconnect(code: number, reason?: string): void;
  /** Sends the `subscribe` message now, and once after every dial, until `unsubscribe`. */
  subscribe(key: string, subscription: Subscription): void;
  unsubscribe(key: string): void;
}

/** A connection, as its own callbacks see it. */
export interface Conn<State = unknown, Message = RawMessage, Data = unknown, Input = unknown, Out = unknown>
  extends Self<State, Input>, Channel<Message, Out>, Dialler {
  /** On a server, unique in the app. On a client, its spec's id. */
  readonly id: string;
  /** From `authenticate`. */
  readonly user: string | undefined;
  /** From `authenticate`. */
  readonly data: Data;
  /** Of the latest link. Before a client's first, its status is 0 and the rest is empty. */
  readonly upgrade: Upgrade;
  /** The TCP or TLS socket, or the HTTP/2 stream. To inspect: don't read or write, nor trust `bytesWritten`. */
  readonly socket: Duplex | undefined;
  /** Bytes not yet sent. */
  readonly buffered: number;
  /** Resolves `true` once nothing is unsent, or `false` if the link is down or ends first. */
  drained(): Promise<boolean>;
  /** Sends a pong that nobody asked for. Pings are answered without it. */
  pong(data?: string | Uint8Array): boolean;
  /** Joins a room, and says whether it did. Its messages go to the socket, or with `deliver: 'info'` to `info`. */
  join(room: RoomName, options?: { deliver?: 'socket' | 'info' }): boolean;
  /** As `join`, for a room that a `journal` keeps: each message comes as a `JournalMessage`, once and in order. */
  follow(room: RoomName, options?: FollowOptions & { deliver?: 'socket' | 'info' }): Promise<FollowResult>;
  /** Moves the time at which the connection's credentials expire. `Infinity` lifts it. */
  renew(expiresAt: Date | number): void;
}
