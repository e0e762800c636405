import type { Subscription } from '../public/conn.js';
import { isDeepStrictEqual } from 'node:util';
import { anything, shape } from '../base/options.js';
import { withOwnBytes, type Encoded } from '../wire/message.js';

export const checkSubscription = shape({ subscribe: anything, unsubscribe: anything }, ['subscribe']);

/** A message as it was when given, or a function that is called when its turn comes. */
export type Fixed = Encoded | (() => unknown);

/** A subscription that its owner can no longer change. */
export interface FixedSubscription {
  readonly subscribe: Fixed;
  readonly unsubscribe: Fixed | undefined;
}

export type Change = 'added' | 'changed';

/** As it is kept for later links, by when its sender may have reused its bytes. */
export function keptCopy(given: Subscription): Subscription {
  const [subscribe, unsubscribe] = [given.subscribe, given.unsubscribe].map(withOwnBytes);
  return subscribe === given.subscribe && unsubscribe === given.unsubscribe ? given : { subscribe, unsubscribe };
}

/** What a function will give cannot be known, so it is never the same. */
function same(a: Fixed, b: Fixed): boolean {
  return typeof a !== 'function' && typeof b !== 'function' && isDeepStrictEqual(a.payload, b.payload);
}

/** Changes with no other message between them. Only their difference from what the peer has been told is sent. */
export class SubscriptionChanges {
  private readonly wanted = new Map<string, FixedSubscription | undefined>();
  private readonly keys = this.wanted.keys();
  /** Keys that the peer will not know when this turn comes. Dropped again, they leave nothing. */
  private readonly added = new Set<string>();
  private readonly due: Fixed[] = [];

  /** `told` is the link's, and shared with its other changes. */
  constructor(private readonly told: Map<string, FixedSubscription>) {}

  get done(): boolean {
    return this.due.length === 0 && this.wanted.size === 0;
  }

  set(key: string, subscription: FixedSubscription | undefined, change: Change = 'changed'): void {
    if (change === 'added' && !this.wanted.has(key)) this.added.add(key);
    if (!subscription && this.added.delete(key)) this.wanted.delete(key);
    else this.wanted.set(key, subscription);
  }

  /** The next message to send, which now counts as sent. */
  take(): Fixed | undefined {
    const { wanted, told, due } = this;
    while (due.length === 0 && wanted.size > 0) {
      const key = this.keys.next().value as string;
      const [before, after] = [told.get(key), wanted.get(key)];
      wanted.delete(key);
      this.added.delete(key);
      if (after) told.set(key, after);
      else told.delete(key);
      if (before && after && same(before.subscribe, after.subscribe)) continue;
      if (before?.unsubscribe) due.push(before.unsubscribe);
      if (after) due.push(after.subscribe);
    }
    return due.shift();
  }
}
