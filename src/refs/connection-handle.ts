import type { Channel, MessageStream, RequestOptions, SendOptions, StreamOptions } from '../public/conn.js';
import type { Routing } from '../public/refs.js';
import { nextTurn } from '../base/turns.js';
import { Pool } from '../client/pool.js';
import { Connection } from '../connection/connection.js';
import { sendStreamOn } from '../connection/send-stream.js';
import { PING } from '../wire/frame.js';
import { narrow, type Locator } from './locator.js';
import { LOCATOR, ProcessHandle } from './process-handle.js';

/** The connection to send on, if there is one. A pool picks one of its members. */
function outlet(locator: Locator, operation: string, routing?: Routing): Connection | undefined {
  const process = locator.live();
  return process instanceof Pool ? process.pick(routing?.key) : process && narrow(process, Connection, operation);
}

function requester(locator: Locator, operation: string, key: Routing['key']): Connection {
  const process = locator.running();
  const connection = outlet(locator, operation, { key });
  if (connection) return connection;
  throw (process as Pool).noMember();
}

/** What a ref to either end of a connection can do. */
export abstract class ConnectionHandle extends ProcessHandle implements Channel {
  get id(): string {
    const process = this[LOCATOR].latest();
    return process instanceof Connection ? process.id : process.slot.id;
  }

  get user(): string | undefined {
    return this[LOCATOR].latest().user;
  }

  get connected(): boolean {
    const process = this[LOCATOR].live();
    return (process instanceof Pool || process instanceof Connection) && process.connected;
  }

  send(data: unknown, options?: SendOptions & Routing): boolean {
    const remote = this[LOCATOR].remote();
    if (remote) return remote.send(data, options);
    const connection = outlet(this[LOCATOR], 'send', options);
    // The key is a pool's option, not its member's.
    const routed = options?.key !== undefined && connection?.parent instanceof Pool;
    return connection?.send(data, routed ? { binary: options.binary } : options, false) ?? false;
  }

  sendParts(parts: readonly (string | Uint8Array)[], options?: SendOptions): boolean {
    return outlet(this[LOCATOR], 'sendParts')?.sendParts(parts, options?.binary, false) ?? false;
  }

  sendStream(source: Parameters<Channel['sendStream']>[0], options?: SendOptions): Promise<boolean> {
    return sendStreamOn(() => outlet(this[LOCATOR], 'sendStream'), source, options, {
      path: this.path,
      viaConn: false,
    });
  }

  async drained(): Promise<boolean> {
    const process = this[LOCATOR].live();
    if (process instanceof Pool) return process.drained();
    return process ? narrow(process, Connection, 'drained').drained(false) : nextTurn(false);
  }

  ping(data?: string | Uint8Array): boolean {
    return outlet(this[LOCATOR], 'ping')?.control(PING, data) ?? false;
  }

  async request(data: unknown, { key, ...options }: RequestOptions & Routing = {}): Promise<unknown> {
    return requester(this[LOCATOR], 'request', key).requests.request(data, options, false);
  }

  stream(data: unknown, { key, ...options }: StreamOptions & Routing = {} as StreamOptions): MessageStream {
    let connection: Connection;
    try {
      connection = requester(this[LOCATOR], 'stream', key);
    } catch (error) {
      const fail = (): Promise<never> => Promise.reject(error);
      return { toArray: fail, [Symbol.asyncIterator]: () => ({ next: fail }) };
    }
    return connection.requests.stream(data, options, false);
  }

  close(code?: number, reason?: string): void {
    const process = this[LOCATOR].live();
    if (process) narrow(process, Connection, 'close').close(code, reason);
  }
}
