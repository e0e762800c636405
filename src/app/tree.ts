import type { Phase } from '../process/chart.js';
import type { Slot } from '../process/slot.js';
import type { Kind } from '../process/spec.js';

/** One child of a supervisor. A child that is down is `stopped`. */
export interface ChildInfo {
  id: string;
  path: string;
  kind: Kind;
  name: string | null;
  phase: Phase;
  suspended: boolean;
  restarts: number;
}

/** A process and all below it, as plain data. */
export interface TreeNode extends ChildInfo {
  children: TreeNode[];
}

export function infoOf(slot: Slot): ChildInfo {
  const { id, path, spec, process, restarts, ownsSpec } = slot;
  return {
    id,
    path,
    kind: process?.kind ?? spec.kind,
    name: (ownsSpec ? spec.name : undefined) ?? null,
    phase: process?.phase ?? 'stopped',
    suspended: slot.live?.mailbox.suspended ?? false,
    restarts,
  };
}

export function treeOf(slot: Slot): TreeNode {
  return { ...infoOf(slot), children: slot.live ? slot.below.map(treeOf) : [] };
}

/** The slot and all below it, parents first. */
export function* walk(slot: Slot, into: (slot: Slot) => boolean = () => true): Generator<Slot> {
  yield slot;
  if (into(slot)) for (const child of slot.below) yield* walk(child, into);
}
