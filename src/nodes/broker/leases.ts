import { now } from '../../base/clock.js';

/** The hub's leases. One outlasts its holder's connection, since what runs under it may not have stopped. */
export class Leases {
  private readonly grants = new Map<string, { holder: string; until: number }>();
  private sweepAt = 0;

  get size(): number {
    for (const [key, { until }] of this.grants) if (until <= now()) this.grants.delete(key);
    return this.grants.size;
  }

  claim(key: string, holder: string, ttl: number): boolean {
    const grant = this.grants.get(key);
    if (grant && grant.holder !== holder && grant.until > now()) return false;
    this.grants.set(key, { holder, until: now() + ttl });
    // Counting them forgets those that have run out.
    if (this.grants.size > this.sweepAt) this.sweepAt = 2 * this.size;
    return true;
  }

  release(key: string, holder: string): void {
    if (this.grants.get(key)?.holder === holder) this.grants.delete(key);
  }
}
