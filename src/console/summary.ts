import type { ChildInfo } from '../public/refs.js';
import type { Tree } from '../app/tree.js';
import type { Phase } from '../process/chart.js';
import type { Slot } from '../process/slot.js';
import { infoOf } from '../refs/child-info.js';
import { Server } from '../server/server.js';

/** A tree that fits a screen. */
export interface Summary extends ChildInfo {
  user?: string;
  /** Where a server listens. */
  address?: string;
  /** Set if that is one of all the machine's addresses. */
  everyInterface?: true;
  /** How many processes run each version, once a handler has one. */
  versions?: Record<string, number>;
  /** Under `--nodes`: its phase on each node that has it. */
  nodes?: Record<string, Phase>;
  children: Summary[];
  /** How many children it has, listed or not. */
  count: number;
  /** The children that are not listed, by phase. */
  omitted?: Partial<Record<Phase, number>>;
}

/** Which of a crowd of children to list. */
export interface Listing {
  all?: boolean;
  /** Of a server's connections, only those whose id or user has this in it. */
  find?: string;
}

export const LISTED = 10;

/** The tree below a slot. A crowd of children is counted, and only its first few listed. */
export function summarize(tree: Tree, slot: Slot, { all, find }: Listing = {}): Summary {
  const { live } = slot;
  const everyone = live ? tree.below(slot) : [];
  const found = (child: Slot): boolean =>
    !find || child.ownsSpec || `${child.id} ${child.live?.user ?? ''}`.includes(find);
  const children = everyone.filter(found);
  // Declared children are listed however many, but a supervisor can be given a crowd too.
  const listed = all ? Infinity : Math.max(LISTED, ((slot.spec as { children?: unknown[] }).children?.length ?? 0) + 1);
  const omitted: Summary['omitted'] = {};
  for (const { process } of children.slice(listed)) {
    const phase = process?.phase ?? 'stopped';
    omitted[phase] = (omitted[phase] ?? 0) + 1;
  }
  const address = live instanceof Server ? live.address : undefined;
  const versions = slot.code && slot.code !== slot.parent?.code ? slot.code.versions() : {};
  return {
    ...infoOf(slot),
    user: live?.user,
    address: address?.url,
    everyInterface: /^(0\.0\.0\.0|::)$/.test(address?.address ?? '') || undefined,
    versions: Object.keys(versions).some((version) => version !== 'none') ? versions : undefined,
    children: children.slice(0, listed).map((child) => summarize(tree, child, { all, find })),
    count: everyone.filter((child) => slot.spec.kind === 'supervisor' || !tree.services.includes(child)).length,
    omitted: children.length > listed ? omitted : undefined,
  };
}
