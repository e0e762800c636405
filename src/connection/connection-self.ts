import type { Duplex } from 'node:stream';
import type {
  Channel,
  Conn,
  MessageStream,
  RequestOptions,
  SendOptions,
  StreamOptions,
  Subscription,
  Upgrade,
} from '../public/conn.js';
import type { FollowOptions, FollowResult } from '../public/self.js';
import { SockvisorError } from '../base/errors.js';
import { demand } from '../base/options.js';
import { warnUnlessJoinOptions } from '../handler/extra-argument.js';
import { checkFollow, ProcessSelf } from '../handler/process-self.js';
import { PING, PONG } from '../wire/frame.js';
import type { Connection } from './connection.js';
import { sendControl, sendParts, sendStreamOn } from './sending.js';

export class ConnectionSelf extends ProcessSelf implements Conn<unknown, unknown> {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    super(connection);
    this.#connection = connection;
  }

  get id(): string {
    return this.#connection.id;
  }

  get user(): string | undefined {
    return this.#connection.user;
  }

  get data(): unknown {
    return this.#connection.data;
  }

  get upgrade(): Upgrade {
    return this.#connection.upgrade;
  }

  get connected(): boolean {
    return this.#connection.connected;
  }

  get socket(): Duplex | undefined {
    return this.#connection.transport?.socket;
  }

  get buffered(): number {
    return this.#connection.buffered(true);
  }

  send(data: unknown, options?: SendOptions): boolean {
    return this.#connection.send(data, options, true);
  }

  sendParts(parts: readonly (string | Uint8Array)[], options?: SendOptions): boolean {
    return sendParts(this.#connection, parts, options?.binary, true);
  }

  sendStream(source: Parameters<Channel['sendStream']>[0], options?: SendOptions): Promise<boolean> {
    return sendStreamOn(() => this.#connection, source, options, { path: this.path, viaConn: true });
  }

  ping(data?: string | Uint8Array): boolean {
    return sendControl(this.#connection, PING, data);
  }

  pong(data?: string | Uint8Array): boolean {
    return sendControl(this.#connection, PONG, data);
  }

  drained(): Promise<boolean> {
    return this.#connection.drained(true);
  }

  /** Async, so that it rejects as its caller's work, and not as the work of the timer or socket that failed it. */
  async request(data: unknown, options?: RequestOptions): Promise<unknown> {
    return this.#connection.requests.request(data, options, true);
  }

  stream(data: unknown, options: StreamOptions): MessageStream {
    return this.#connection.requests.stream(data, options, true);
  }

  close(code?: number, reason?: string): void {
    this.#connection.close(code, reason);
  }

  override join(room: string, options?: { deliver?: 'socket' | 'info' }): boolean {
    if (options !== undefined) warnUnlessJoinOptions(this.#connection, options);
    return this.#connection.join(room, options?.deliver === 'info');
  }

  override async follow(
    room: string,
    options: FollowOptions & { deliver?: 'socket' | 'info' } = {},
  ): Promise<FollowResult> {
    const connection = this.#connection;
    demand(checkFollow, options, `${this.path}: follow`);
    const viaInfo = options.deliver === 'info';
    if (!viaInfo && !connection.settings.isServer && !connection.transport) {
      throw new SockvisorError(
        'NOT_CONNECTED',
        `${this.path} follows to its socket only while it has one. Follow in open, or with deliver: 'info'.`,
      );
    }
    return connection.runtime.rooms.follow(connection, room, options, viaInfo);
  }

  renew(expiresAt: Date | number): void {
    this.#connection.expireAt(expiresAt);
  }

  reconnect(code?: number, reason?: string): void {
    this.#connection.dialler.reconnect(code, reason);
  }

  subscribe(key: string, subscription: Subscription): void {
    this.#connection.dialler.subscribe(key, subscription);
  }

  unsubscribe(key: string): void {
    this.#connection.dialler.unsubscribe(key);
  }
}
