import type { Failure } from '../api/failure.js';
import { perSlot } from '../process/slot.js';
import { Subscriptions } from './subscriptions.js';

/** What a client keeps through a restart. */
export interface Kept {
  /** Failures in a row. */
  attempt: number;
  failure?: Failure;
  /** The earliest time for the next dial. */
  notBefore: number;
  readonly subscriptions: Subscriptions;
}

export const keptAt = perSlot<Kept>(() => ({ attempt: 0, notBefore: 0, subscriptions: new Subscriptions() }));
