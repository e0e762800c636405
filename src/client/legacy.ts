import type { Failure } from '../connection/failure.js';
import type { Slot } from '../process/slot.js';
import { Subscriptions } from './subscriptions.js';

/** What a client hands on through a restart. */
export interface Legacy {
  /** Failures in a row. */
  attempt: number;
  failure?: Failure;
  /** The earliest time for the next dial. */
  notBefore: number;
  readonly subscriptions: Subscriptions;
}

export function legacyOf(slot: Slot): Legacy {
  return (slot.legacy ??= { attempt: 0, notBefore: 0, subscriptions: new Subscriptions() } satisfies Legacy) as Legacy;
}
