import type { MessageStream, RequestOptions, StreamOptions } from '../public/conn.js';
import { schedule } from '../base/clock.js';
import { aborted, SockvisorError } from '../base/errors.js';
import { abortSignal, callable, deadline, demand, shape } from '../base/options.js';
import { currentOwner, runAs } from '../base/owners.js';
import { Queue } from '../base/queue.js';
import { insideCallback } from '../process/caller.js';
import type { Connection } from './connection.js';

/** What may pile up unhandled while a reply is awaited, or unread in a stream. */
export const MAX_UNHANDLED_BYTES = 16 * 2 ** 20;
/** What a waiting message costs beyond its bytes. */
export const MESSAGE_OVERHEAD = 256;

const requestChecks = { match: callable, timeout: deadline, signal: abortSignal };
const checkRequest = shape(requestChecks);
const checkStream = shape({ ...requestChecks, until: callable }, ['until']);

/** One request that awaits its replies. */
export interface Exchange {
  /** Whether it was made by one of the connection's own callbacks. */
  readonly inCallback: boolean;
  /** `offline`: it waits for a link. `held`: it waits its turn on this one. */
  stage: 'offline' | 'held' | 'sent';
  /** Takes its message out of a client's queue. */
  withdraw?: () => void;
  offer(message: unknown, size: number): boolean;
  fail(error: unknown): void;
}

/** The requests of one connection. Replies are picked out on arrival, so they never wait in the mailbox. */
export class Requests {
  private readonly open = new Set<Exchange>();

  constructor(private readonly connection: Connection) {}

  get size(): number {
    return this.open.size;
  }

  /** `viaConn` says that the handler's own `conn` was used, rather than a ref. */
  request(data: unknown, options: RequestOptions = {}, viaConn: boolean): Promise<unknown> {
    return new Promise((resolve, reject) => {
      demand(checkRequest, options, `${this.connection.path}: request`);
      this.begin(data, options, viaConn, (message) => (resolve(message), true), reject);
    });
  }

  stream(data: unknown, options: StreamOptions, viaConn: boolean): MessageStream {
    const { path } = this.connection;
    demand(checkStream, options, `${path}: stream`);
    const unread = new Queue<{ message: unknown; cost: number }>();
    let pile = 0;
    let outcome: { error: unknown } | 'done' | undefined;
    let wake: (() => void) | undefined;

    const take = (message: unknown, size: number): boolean => {
      if (pile > MAX_UNHANDLED_BYTES) {
        throw new SockvisorError(
          'MAILBOX_FULL',
          `${path}: over ${MAX_UNHANDLED_BYTES} bytes of a stream are unread. Read it faster.`,
        );
      }
      if (options.until(message)) outcome = 'done';
      const cost = size + MESSAGE_OVERHEAD;
      unread.push({ message, cost });
      pile += cost;
      wake?.();
      return outcome === 'done';
    };
    const end = this.begin(data, options, viaConn, take, (error) => {
      outcome = { error };
      wake?.();
    });

    async function* read(): AsyncGenerator<unknown> {
      try {
        for (;;) {
          const next = unread.shift();
          pile -= next?.cost ?? 0;
          if (next) yield next.message;
          else if (outcome === 'done') return;
          else if (outcome) throw outcome.error;
          else await new Promise<void>((resolve) => (wake = resolve));
        }
      } finally {
        end();
      }
    }
    const messages = read();
    return {
      [Symbol.asyncIterator]: () => messages,
      async toArray() {
        const all: unknown[] = [];
        for await (const message of messages) all.push(message);
        return all;
      },
    };
  }

  /** Says whether a request took the message. The oldest is asked first. */
  offer(message: unknown, size: number): boolean {
    for (const exchange of this.open) if (exchange.stage === 'sent' && exchange.offer(message, size)) return true;
    return false;
  }

  fail(error: SockvisorError, which: (exchange: Exchange) => boolean = () => true): void {
    for (const exchange of this.open) if (which(exchange)) exchange.fail(error);
  }

  /** `take` gets each matching message, and says whether it was the last. Returns the function that ends the wait. */
  private begin(
    data: unknown,
    { match, signal, timeout = 60_000 }: RequestOptions,
    viaConn: boolean,
    take: (message: unknown, size: number) => boolean,
    reject: (error: unknown) => void,
  ): () => void {
    const { connection, open } = this;
    const owner = currentOwner();
    const end = (): boolean => {
      cancel();
      signal?.removeEventListener('abort', abort);
      exchange.withdraw?.();
      return open.delete(exchange);
    };
    const exchange: Exchange = {
      inCallback: insideCallback(connection, { viaSelf: viaConn }),
      stage: 'offline',
      fail: (error) => void (end() && reject(error)),
      offer(message, size) {
        try {
          if (match && !runAs(owner, () => match(message))) return false;
          if (take(message, size)) end();
          return true;
        } catch (error) {
          exchange.fail(error);
          return false;
        }
      },
    };
    const abort = (): void => exchange.fail(aborted(`A request on ${connection.path}`, signal as AbortSignal));
    const cancel = schedule(timeout, () => {
      const why = exchange.stage === 'sent' ? 'had no reply that ended it' : 'could not be sent';
      const message = `${connection.path}: a request ${why} within ${timeout} ms. Check the peer, or raise the timeout.`;
      exchange.fail(new SockvisorError('TIMEOUT', message));
    });
    open.add(exchange);
    signal?.addEventListener('abort', abort);
    try {
      if (signal?.aborted) abort();
      else connection.sendRequest(data, exchange, viaConn);
    } catch (error) {
      exchange.fail(error);
    }
    return end;
  }
}
