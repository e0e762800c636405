import { between, delay, type Checks } from './options.js';

/** Delays that grow from `minDelay` by `factor` each time, up to `maxDelay`. */
export interface Backoff {
  /** Default 250. */
  minDelay?: number;
  /** Default 30,000. */
  maxDelay?: number;
  /** Default 1.5. */
  factor?: number;
}

export const backoffChecks: Checks<Backoff> = { minDelay: delay, maxDelay: delay, factor: between(1, 100) };

/**
 * The wait before attempt 1, 2, …. It is jittered, the first too, so that a crowd which failed together
 * does not come back together, and it stays between `minDelay` and `maxDelay`.
 */
export function backoffDelay(backoff: Backoff, attempt: number, random = Math.random()): number {
  const { maxDelay = Math.max(30_000, backoff.minDelay ?? 0), factor = 1.5 } = backoff;
  const minDelay = Math.min(backoff.minDelay ?? 250, maxDelay);
  const grown = minDelay === 0 ? 0 : minDelay * factor ** (attempt - 1);
  const high = Math.min(maxDelay, grown * 1.5);
  const low = Math.max(minDelay, high / 1.5);
  return Math.round(low + (high - low) * random);
}

/** Of a failure that goes on, the log gets the 1st, 2nd, 4th, 8th and so on. */
export const worthALine = (count: number): boolean => (count & (count - 1)) === 0;
