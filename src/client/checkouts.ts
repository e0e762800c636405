import { Calls, type Call } from '../base/calls.js';
import type { Slot } from '../process/slot.js';
import type { Client } from './client.js';
import type { Pool } from './pool.js';

const clientAt = (slot: Slot): Client | undefined => slot.live as Client | undefined;
const isReady = (slot: Slot): boolean => Boolean(clientAt(slot)?.outgoing.flowing) && !slot.process?.ending;

/** Exclusive checkout of a pool's members, first come first served. */
export class Checkouts {
  readonly out = new Set<Slot>();
  private readonly borrowers = new Calls();
  /** Overflow members, from their start to their exit. */
  private readonly extras = new Set<Slot>();

  constructor(private readonly pool: Pool) {}

  get waiting(): number {
    return this.borrowers.size;
  }

  async checkout<Result>(use: (member: Client) => Result, timeout: number): Promise<Awaited<Result>> {
    const late = (): string =>
      `${this.pool.path} had no free member within ${timeout} ms. Raise size, overflow or the timeout.`;
    let member: Client | undefined;
    try {
      member = (await this.borrowers.wait(timeout, late, () => this.serve())) as Client;
      return await use(member);
    } finally {
      if (member) this.out.delete(member.slot);
      if (member && this.extras.has(member.slot)) member.close();
      this.serve();
    }
  }

  exited(slot: Slot): void {
    this.extras.delete(slot);
    this.serve();
  }

  fail(error: Error): void {
    this.borrowers.reject(error);
  }

  serve(): void {
    const { pool, out, extras, borrowers } = this;
    if (pool.ending) return;
    for (const slot of borrowers.size > 0 ? [...pool.regulars, ...extras] : []) {
      const borrower: Call | undefined = borrowers.oldest;
      if (!borrower || out.has(slot) || !isReady(slot)) continue;
      out.add(slot);
      borrower.resolve(slot.live);
    }

    const spare = [...extras].filter((slot) => !out.has(slot) && !slot.process?.ending);
    for (const slot of spare.slice(borrowers.size)) clientAt(slot)?.close();
    const comingUp = (slot: Slot): boolean =>
      !out.has(slot) && slot.live !== undefined && slot.live.phase !== 'backoff';
    if (out.size === 0 || pool.regulars.some(comingUp)) return;
    const wanted = Math.min(borrowers.size - spare.length, (pool.spec.overflow ?? 0) - extras.size);
    for (let added = 0; added < wanted; added++) extras.add(pool.addExtra());
  }
}
