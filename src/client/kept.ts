import type { Subscription } from '../public/conn.js';
import type { Failure } from '../public/failure.js';
import { perSlot } from '../process/slot.js';

/** What a client keeps through a restart. */
export interface Kept {
  /** Failures in a row. */
  attempt: number;
  failure?: Failure;
  /** The earliest time for the next dial. */
  notBefore: number;
  readonly subscriptions: Map<string, Subscription>;
}

export const keptAt = perSlot<Kept>(() => ({ attempt: 0, notBefore: 0, subscriptions: new Map() }));
