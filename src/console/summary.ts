import { infoOf, type ChildInfo } from '../app/tree.js';
import type { Phase } from '../process/chart.js';
import type { Slot } from '../process/slot.js';
import { Server } from '../server/server.js';

/** A tree that fits a screen. */
export interface Summary extends ChildInfo {
  user?: string;
  /** Where a server listens. */
  address?: string;
  /** How many processes run each version, once a handler has one. */
  versions?: Record<string, number>;
  children: Summary[];
  /** The children that are not listed, by phase. */
  omitted?: Partial<Record<Phase, number>>;
}

const LISTED = 10;

/** The tree below a slot. Unless `all` is set, a crowd of children is counted and only its first few listed. */
export function summarize(slot: Slot, all = false): Summary {
  const { live } = slot;
  const children = [...(live?.children() ?? [])];
  // Declared children are listed however many, but a supervisor can be given a crowd too.
  const listed = all ? Infinity : Math.max(LISTED, (slot.spec as { children?: unknown[] }).children?.length ?? 0);
  const omitted: Summary['omitted'] = {};
  for (const { process } of children.slice(listed)) {
    const phase = process?.phase ?? 'stopped';
    omitted[phase] = (omitted[phase] ?? 0) + 1;
  }
  const versions = slot.code && slot.code !== slot.parent?.code ? slot.code.versions() : {};
  return {
    ...infoOf(slot),
    user: live?.user,
    address: live instanceof Server ? live.listener.address?.url : undefined,
    versions: Object.keys(versions).some((version) => version !== 'none') ? versions : undefined,
    children: children.slice(0, listed).map((child) => summarize(child, all)),
    omitted: children.length > listed ? omitted : undefined,
  };
}
