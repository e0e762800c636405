import { Calls } from '../base/calls.js';
import { Queue } from '../base/queue.js';
import type { Slot } from '../process/slot.js';
import type { Client } from './client.js';
import type { Pool } from './pool.js';

export const clientAt = (slot: Slot): Client | undefined => slot.live as Client | undefined;
export const isLeaving = (slot: Slot): boolean => (slot.process as Client | undefined)?.leaving ?? false;
const isReady = (slot: Slot): boolean => Boolean(clientAt(slot)?.outgoing.flowing) && !isLeaving(slot);

/** Exclusive checkout of a pool's members, first come first served. */
export class Checkouts {
  readonly out = new Set<Slot>();
  private readonly borrowers = new Calls();
  /** Members that were ready when they were put here, longest free first. */
  private readonly free = new Queue<Slot>();
  private readonly listed = new Set<Slot>();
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
      member = (await this.borrowers.wait(() => this.serve(), { timeout, late })) as Client;
      return await use(member);
    } finally {
      if (member) this.out.delete(member.slot);
      if (member && this.extras.has(member.slot)) member.close();
      if (member) this.offer(member.slot);
      else this.serve();
    }
  }

  /** A member has a new link, or has been returned. */
  offer(slot: Slot): void {
    if (!this.listed.has(slot) && !this.out.has(slot) && isReady(slot)) {
      this.listed.add(slot);
      this.free.push(slot);
    }
    this.serve();
  }

  exited(slot: Slot): void {
    this.extras.delete(slot);
    this.serve();
  }

  fail(error: Error): void {
    this.borrowers.reject(error);
  }

  private serve(): void {
    const { pool, out, borrowers } = this;
    if (pool.ending) return;
    for (let slot; borrowers.size > 0 && (slot = this.free.shift());) {
      this.listed.delete(slot);
      if (!isReady(slot)) continue;
      out.add(slot);
      borrowers.oldest?.resolve(slot.live);
    }
    if (pool.spec.overflow) this.resize();
  }

  /** Opens overflow members for those who wait, and closes the ones that nobody does. */
  private resize(): void {
    const { pool, out, extras, borrowers } = this;
    const spare = [...extras].filter((slot) => !out.has(slot) && !isLeaving(slot));
    for (const slot of spare.slice(borrowers.size)) clientAt(slot)?.close();
    const comingUp = (slot: Slot): boolean =>
      !out.has(slot) && slot.live !== undefined && slot.live.phase !== 'backoff';
    const wanted = Math.min(borrowers.size - spare.length, (pool.spec.overflow ?? 0) - extras.size);
    if (wanted <= 0 || out.size === 0 || pool.regulars.some(comingUp)) return;
    for (let added = 0; added < wanted; added++) extras.add(pool.addExtra());
  }
}
