import type { Directory, Tracked } from '../rooms/presence/directory.js';
import type { News, Row } from './presence-protocol.js';

/** After so many ticks with no news, a node is asked for its state, and then its entries are no longer believed. */
const QUIET_TICKS = { ask: 5, drop: 9 };

/** What this node knows of another's entries. Out of step, it keeps those that it has until it gets the whole state. */
export class Replica {
  inStep = true;
  private quietTicks = 0;
  private seq = 0;
  private readonly entries = new Map<number, Tracked>();
  /** A state that is arriving in parts. */
  private arriving: { seq: number; rows: Row[] } | undefined;

  constructor(private readonly directory: Directory) {}

  /** Whether nothing on its way will bring it into step. */
  get needsState(): boolean {
    return !this.inStep && !this.arriving;
  }

  hear(news: News): void {
    const { seq, name } = news;
    const follows = this.inStep && seq === this.seq + 1;
    const arriving = this.arriving?.seq === seq - 1 ? this.arriving : undefined;
    this.quietTicks = 0;
    // A message may come twice while a subscription moves between servers.
    if (news.type === 'beat' ? seq < this.seq : seq <= this.seq) return;
    this.arriving = undefined;
    if (news.type === 'beat') {
      if (news.empty) this.become([], name, seq);
      else this.inStep &&= seq === this.seq;
    } else if (follows) {
      this.seq = seq;
      if (news.type === 'changes') for (const row of news.rows) this.apply(row, name);
    } else {
      this.inStep = false;
      const rows = news.type === 'state' ? (news.first ? [] : arriving?.rows) : undefined;
      if (!rows || news.type !== 'state') return;
      for (const row of news.rows) rows.push(row);
      if (news.last) this.become(rows, name, seq);
      else this.arriving = { seq, rows };
    }
  }

  /** A node beats for as long as it tracks anyone. If it is alive and does not, its news is being lost. */
  tick(): void {
    if (++this.quietTicks <= QUIET_TICKS.ask || this.entries.size === 0) return;
    if (this.quietTicks > QUIET_TICKS.drop) this.drop();
    else [this.inStep, this.arriving] = [false, undefined];
  }

  drop(): void {
    this.become([], '', 0);
  }

  private become(rows: Row[], name: string, seq: number): void {
    const kept = new Set(rows.map(([key]) => key));
    for (const row of rows) this.apply(row, name);
    for (const key of this.entries.keys()) if (!kept.has(key)) this.apply(key, name);
    [this.seq, this.inStep] = [seq, true];
  }

  /** A number alone is the key of an entry that has gone. */
  private apply(row: Row | number, node: string): void {
    const [key, room, id = '', user, meta = '', since = 0] = typeof row === 'number' ? [row] : row;
    const next = room === undefined ? undefined : { room, id, user: user ?? undefined, node, meta, since };
    this.directory.replace(this.entries.get(key), next);
    if (next) this.entries.set(key, next);
    else this.entries.delete(key);
  }
}
