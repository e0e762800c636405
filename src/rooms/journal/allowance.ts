// What one node spends on its journals, all of them together. docs/journal.md states these limits.
import { Limiter } from '../../base/limiter.js';
import { ReplayCache } from './replay-cache.js';

/** For the messages that wait for a store. */
export const MAX_UNSTORED_BYTES = 64 * 2 ** 20;
/** For the entries that wait in mailboxes, for `info`. */
export const MAX_MAILED_BYTES = 64 * 2 ** 20;
/** What the stores may have been asked for at once. */
const READS_AT_ONCE = { count: 32, bytes: 4 * 2 ** 20 };

export class Allowance {
  readonly cache = new ReplayCache();
  readonly reads = new Limiter(READS_AT_ONCE);
  unstored = 0;
  mailed = 0;
  /** How many sinks have a follower that is behind. */
  replays = 0;
}
