import { now, schedule } from '../../base/clock.js';

interface Grant {
  readonly holder: string;
  readonly until: number;
  readonly cancel: () => void;
}

/** The hub's leases. One outlasts its holder's connection, since what runs under it may not have stopped. */
export class Leases {
  private readonly grants = new Map<string, Grant>();

  get size(): number {
    return this.grants.size;
  }

  claim(key: string, holder: string, ttl: number): boolean {
    const grant = this.grants.get(key);
    if (grant && grant.holder !== holder && grant.until > now()) return false;
    grant?.cancel();
    this.keep(key, holder, now() + ttl);
    return true;
  }

  release(key: string, holder: string): void {
    const grant = this.grants.get(key);
    if (grant?.holder !== holder) return;
    grant.cancel();
    this.grants.delete(key);
  }

  clear(): void {
    for (const { cancel } of this.grants.values()) cancel();
    this.grants.clear();
  }

  private keep(key: string, holder: string, until: number): void {
    // A timer may fire a little early by this clock.
    const expire = (): void => (until > now() ? this.keep(key, holder, until) : void this.grants.delete(key));
    this.grants.set(key, { holder, until, cancel: schedule(until - now(), expire) });
  }
}
