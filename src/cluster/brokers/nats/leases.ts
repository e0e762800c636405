import { now } from '../../../base/clock.js';
import type { Bucket, Entry } from './bucket.js';

/** For each key, the last write that this node has seen, and since when. It outlives each connection. */
export type Sightings = Map<string, { write: string; since: number; forgetAt: number }>;

/** A lease that nobody has asked for in its own time and this much more is of a child that has been removed. */
const FORGET_AFTER_MS = 60_000;

/**
 * Leases in a KV bucket. Before NATS 2.11 an entry has no expiry of its own, so a lease has run out
 * once this node has seen the same revision of it for its whole time.
 */
export class Leases {
  private bucket: Bucket | undefined;

  constructor(
    private readonly bucketNamed: (name: string) => Bucket,
    private readonly sightings: Sightings,
  ) {}

  async claim(key: string, holder: string, ttl: number): Promise<boolean> {
    const bucket = this.bucketFor(key);
    // What beats a write may be this holder's own earlier one, which timed out and then landed.
    for (let tries = 0; tries < 2; tries++) {
      const entry = await bucket.get(key);
      const [current, itsTtl] = entry?.value.split(' ') ?? [];
      if (entry && current && current !== holder && !this.hasStood(key, entry, Number(itsTtl) || ttl)) return false;
      if (await bucket.put(key, `${holder} ${ttl}`, entry?.revision ?? 0)) return true;
    }
    return false;
  }

  async release(key: string, holder: string): Promise<void> {
    const bucket = this.bucketFor(key);
    const entry = await bucket.get(key);
    if (entry?.value.startsWith(`${holder} `)) await bucket.put(key, '', entry.revision);
  }

  /** A key begins with the app's prefix. */
  private bucketFor(key: string): Bucket {
    return (this.bucket ??= this.bucketNamed(`${key.split('.')[0]}-leases`));
  }

  private hasStood(key: string, { revision, time }: Entry, ttl: number): boolean {
    // A bucket that was made again counts its revisions from the start.
    const write = `${revision} ${time}`;
    const { sightings } = this;
    const seen = sightings.get(key);
    const since = seen?.write === write ? seen.since : now();
    // The longest unasked stay in front.
    sightings.delete(key);
    sightings.set(key, { write, since, forgetAt: now() + ttl + FORGET_AFTER_MS });
    for (const [old, { forgetAt }] of sightings) {
      if (forgetAt > now()) break;
      sightings.delete(old);
    }
    return now() - since >= ttl;
  }
}
