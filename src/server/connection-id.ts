import { randomFillSync } from 'node:crypto';

const ID_BYTES = 10;
const pool = Buffer.alloc(ID_BYTES * 256);
let used = pool.length;

/** 80 random bits: not guessable, and unique across the nodes of a cluster. */
export function randomId(): string {
  if (used === pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool.toString('hex', used, (used += ID_BYTES));
}

/** A given id may be a peer's text, and must not be able to pass for a deeper path. */
export function pathSegment(id: string): string {
  return id.replace(/[%/\p{Cc}]/gu, encodeURIComponent);
}
