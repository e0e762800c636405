import type { TreeNode } from '../public/app.js';
import { isSpec, labelOf, type Target } from '../public/target.js';
import type { Process } from '../process/process.js';
import type { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import { infoOf } from '../refs/child-info.js';

/** The children that a supervisor's spec declares keep their places while it is down. */
function childOf(slot: Slot, id: string): Slot | undefined {
  return slot.process?.child(id) ?? (slot.live ? undefined : slot.declared?.get(id));
}

/** An app's slots: how to list them, and how to find one. */
export class Tree {
  /** The app's own processes, such as the broker's link. They are shown below the root, which does not run them. */
  readonly services: Slot[] = [];
  /** In a test, what answers to a name, path or spec that the tree does not have. */
  readonly standIns = new Map<string, Slot>();
  /** Where each spec was last started. */
  private readonly bySpec = new WeakMap<Spec, Slot>();
  /** The same for names. A process holds its name only while it runs. */
  private readonly byName = new Map<string, Slot>();

  constructor(
    readonly root: Slot,
    private readonly names: ReadonlyMap<string, Process>,
  ) {}

  started(slot: Slot): void {
    this.bySpec.set(slot.spec, slot);
    const { name } = slot.spec;
    if (name !== undefined && !this.names.has(name)) this.byName.set(name, slot);
  }

  /** Its supervisor keeps it down, or has forgotten it. */
  vacated(slot: Slot): void {
    const { name } = slot.spec;
    if (this.has(slot)) return;
    if (name !== undefined && this.byName.get(name) === slot) this.byName.delete(name);
    for (const child of slot.declared?.values() ?? []) this.vacated(child);
  }

  /** What is shown below a slot. */
  below(slot: Slot): Slot[] {
    return [...(slot.process?.children() ?? []), ...(slot === this.root ? this.services : [])];
  }

  /** Every slot, parents first. */
  *walk(into: (slot: Slot) => boolean = () => true, from = this.root): Generator<Slot> {
    yield from;
    if (into(from)) for (const child of this.below(from)) yield* this.walk(into, child);
  }

  /** Every slot but a server's connections, of which there may be thousands. */
  withoutConnections(): Slot[] {
    return [...this.walk(({ spec }) => spec.kind !== 'server')];
  }

  describe(slot = this.root): TreeNode {
    return { ...infoOf(slot), children: slot.live ? this.below(slot).map((child) => this.describe(child)) : [] };
  }

  /** Also finds the place of a child that is down. */
  slotOf(target: Target): Slot | undefined {
    const slot = this.find(target);
    if (slot || this.standIns.size === 0) return slot;
    return this.standIns.get(labelOf(target)) ?? this.standIns.get((Object(target) as Partial<Spec>).id ?? '');
  }

  private find(target: Target): Slot | undefined {
    if (typeof target === 'object' && target !== null) {
      return isSpec(target) ? this.bySpec.get(target) : this.slotOf(target.path);
    }
    if (typeof target !== 'string') return undefined;
    if (!target.startsWith('/')) return this.names.get(target)?.slot ?? this.slotNamed(target);
    const [rootId, ...ids] = target.slice(1).split('/');
    return (
      this.services.find(({ path }) => path === target) ??
      ids.reduce((slot, id) => slot && childOf(slot, id), rootId === this.root.id ? this.root : undefined)
    );
  }

  private has(slot: Slot): boolean {
    return slot.parent ? childOf(slot.parent, slot.id) === slot && this.has(slot.parent) : true;
  }

  private slotNamed(name: string): Slot | undefined {
    const latest = this.byName.get(name);
    if (latest && this.has(latest)) return latest;
    this.byName.delete(name);
    for (const slot of this.walk(({ spec }) => spec.kind === 'supervisor')) if (slot.spec.name === name) return slot;
    return undefined;
  }
}
