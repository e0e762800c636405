import type { Dialler, Subscription } from '../public/conn.js';
import type { Ref, WaitOptions } from '../public/refs.js';
import { callable, demand } from '../base/options.js';
import { Client } from '../client/client.js';
import { Pool } from '../client/pool.js';
import { narrow, type Locator } from './locator.js';
import { LOCATOR, ProcessHandle, REF_TO } from './process-handle.js';

function dialler(locator: Locator, operation: string): Client | Pool {
  const process = locator.running();
  return process instanceof Pool ? process : narrow(process, Client, operation);
}

/** What a ref to a client, or to a pool of them, can do. */
export abstract class ClientHandle extends ProcessHandle implements Dialler {
  async opened(options?: WaitOptions): Promise<void> {
    return dialler(this[LOCATOR], 'opened').whenOpen(this[LOCATOR].timeout(options, Infinity));
  }

  reconnect(code?: number, reason?: string): void {
    dialler(this[LOCATOR], 'reconnect').reconnect(code, reason);
  }

  subscribe(key: string, subscription: Subscription): void {
    dialler(this[LOCATOR], 'subscribe').subscribe(key, subscription);
  }

  unsubscribe(key: string): void {
    dialler(this[LOCATOR], 'unsubscribe').unsubscribe(key);
  }

  async checkout<Result>(use: (member: Ref) => Result, options?: WaitOptions): Promise<Awaited<Result>> {
    demand(callable, use, this.path, 'the argument of checkout');
    const pool = narrow(this[LOCATOR].running(), Pool, 'checkout');
    return pool.checkout((member) => use(this[REF_TO](member)), this[LOCATOR].timeout(options));
  }
}
