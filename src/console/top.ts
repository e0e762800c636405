import { setTimeout } from 'node:timers/promises';
import type { Tree } from '../app/tree.js';
import { now } from '../base/clock.js';
import { Connection } from '../connection/connection.js';
import type { Phase } from '../process/chart.js';
import type { Process } from '../process/process.js';

/** One process, by its load. Rates are messages a second. */
export interface Load {
  path: string;
  user: string | null;
  phase: Phase;
  rate: number;
  in: number;
  out: number;
  mailbox: number;
  buffered: number;
  /** Under `--nodes`. */
  node?: string;
}

export const ORDERS = ['rate', 'mailbox', 'buffered'] as const;
export type Order = (typeof ORDERS)[number];

const SAMPLE_MS = 500;

/** A server's own counters hold those of the connections that it has lost, which is no load. */
function working(tree: Tree, find: string | undefined): Process[] {
  const wanted = (live: Process): boolean =>
    find === undefined
      ? live.kind !== 'server'
      : live instanceof Connection && (live.slot.id.includes(find) || live.user?.includes(find) === true);
  return Array.from(tree.walk(), ({ live }) => live).filter((live): live is Process => !!live && wanted(live));
}

/** The busiest processes, with their rates over the next half second. */
export async function top(tree: Tree, order: Order, limit: number, find?: string): Promise<Load[]> {
  const before = new Map(working(tree, find).map((each) => [each, [each.messagesIn, each.messagesOut]]));
  const began = now();
  await setTimeout(SAMPLE_MS, undefined, { ref: false });
  const elapsed = now() - began;
  const perSecond = (count: number): number => Math.round((count * 1000) / elapsed);
  const measured = working(tree, find).map((process) => {
    const [wasIn = 0, wasOut = 0] = before.get(process) ?? [];
    const [taken, sent] = [perSecond(process.messagesIn - wasIn), perSecond(process.messagesOut - wasOut)];
    const buffered = process instanceof Connection ? process.buffered(false) : 0;
    return { process, rate: taken + sent, in: taken, out: sent, mailbox: process.mailbox.length, buffered };
  });
  return measured
    .sort((a, b) => b[order] - a[order] || b.rate - a.rate)
    .slice(0, limit)
    .map(({ process, ...load }) => ({ path: process.path, user: process.user ?? null, phase: process.phase, ...load }));
}
