import { isDeepStrictEqual } from 'node:util';
import type { Subscription } from '../api/conn.js';
import { anything, shape } from '../base/options.js';

export const checkSubscription = shape({ subscribe: anything, unsubscribe: anything }, ['subscribe']);

/** What is wanted, against what the peer has been told on this link. Only the difference is ever sent. */
export class Subscriptions {
  readonly wanted = new Map<string, Subscription>();
  private readonly told = new Map<string, Subscription>();
  private readonly changed = new Set<string>();

  get pending(): boolean {
    return this.changed.size > 0;
  }

  set(key: string, subscription: Subscription | undefined): void {
    if (isDeepStrictEqual(this.wanted.get(key), subscription)) return;
    if (subscription) this.wanted.set(key, subscription);
    else this.wanted.delete(key);
    if (isDeepStrictEqual(this.told.get(key), subscription)) this.changed.delete(key);
    else this.changed.add(key);
  }

  /** The link is gone, and the next peer knows nothing. */
  reset(): void {
    this.told.clear();
    this.changed.clear();
    for (const key of this.wanted.keys()) this.changed.add(key);
  }

  /** The next message to send, which now counts as sent. `undefined` where a drop needs none. */
  take(): unknown {
    const key = this.changed.values().next().value as string;
    const told = this.told.get(key);
    const wanted = this.wanted.get(key);
    if (!told || !wanted) this.changed.delete(key);
    if (told) this.told.delete(key);
    else if (wanted) this.told.set(key, wanted);
    return told ? told.unsubscribe : wanted?.subscribe;
  }
}
