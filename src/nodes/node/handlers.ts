import type { SwapResult } from '../../api/refs.js';
import type { AppRuntime } from '../../app/runtime.js';
import { swapOptions, type SwapFlags } from '../../console/commands.js';
import { resolveTarget } from '../../console/targets.js';
import { loadSnapshot } from '../../loader/load.js';
import type { Snapshot } from '../../loader/snapshot.js';
import type { Slot } from '../../process/slot.js';
import { swappableAt, type Lineage, type SwappableCode } from '../../swap/swappable-code.js';
import type { Link } from '../link.js';
import type { HandlerId, Orders, PrimaryApi, Staged } from '../protocol.js';
import { Barrier } from './barrier.js';

/** The handlers that the primary has sent, and this node's part in swapping them. */
export class Handlers {
  private readonly byId = new Map<string, object>();
  /** What the other nodes run, for the specs that have yet to start here. */
  private readonly inherited = new Map<string, Lineage<HandlerId>>();

  constructor(private readonly primary: Link<PrimaryApi>) {}

  expect({ lineages }: Orders): void {
    for (const [path, lineage] of lineages) this.inherited.set(path, lineage);
  }

  /** After the main file, so that the handlers share its modules as they do on the nodes that were swapped. */
  async load({ snapshots }: Orders): Promise<void> {
    for (const snapshot of snapshots)
      this.byId.set(snapshot.id, (await loadSnapshot(snapshot, Infinity)).value as object);
  }

  coded(slot: Slot): void {
    const code = swappableAt(slot);
    code.onTrip = (handler) => {
      const id = this.idOf(handler);
      if (id === undefined) return;
      this.report(code);
      this.primary.tell('tripped', slot.path, id);
    };
    const lineage = this.inherited.get(slot.path);
    if (!lineage) return;
    this.inherited.delete(slot.path);
    const handlerOf = (id: HandlerId): object => (id === null ? undefined : this.byId.get(id)) ?? code.original;
    const { current, previous, rollbackAfter } = lineage;
    code.inherit({
      current: handlerOf(current),
      previous: previous === undefined ? undefined : handlerOf(previous),
      rollbackAfter,
    });
  }

  async stage(runtime: AppRuntime, target: string, snapshot: Snapshot | null, timeout: number): Promise<Staged> {
    const slot = resolveTarget(runtime, target);
    const code = swappableAt(slot);
    const { value, files = [] } = snapshot ? await loadSnapshot(snapshot, timeout) : {};
    if (snapshot) this.byId.set(snapshot.id, value as object);
    return { path: slot.path, home: code.home.path, files, same: value === code.current, mixed: code.mixed };
  }

  swap(runtime: AppRuntime, round: number, path: string, id: string, flags: SwapFlags): Promise<SwapResult> {
    return this.change(runtime, path, (code, slot) =>
      code.swap(slot, this.byId.get(id) as object, swapOptions(flags), new Barrier(this.primary, round)),
    );
  }

  rollback(runtime: AppRuntime, round: number, path: string, mixed: boolean): Promise<SwapResult> {
    return this.change(runtime, path, (code, slot) =>
      code.rollback(slot, undefined, { accord: new Barrier(this.primary, round), mixed }),
    );
  }

  trip(runtime: AppRuntime | undefined, home: string, id: string, lineage: Lineage<HandlerId> | null): void {
    if (lineage && this.inherited.has(home)) this.inherited.set(home, lineage);
    const [slot, handler] = [runtime?.tree.slotOf(home), this.byId.get(id)];
    if (slot?.code && handler) swappableAt(slot).trip(handler, 'the new handler was rolled back on another node');
  }

  private async change(
    runtime: AppRuntime,
    path: string,
    make: (code: SwappableCode, slot: Slot) => Promise<SwapResult>,
  ): Promise<SwapResult> {
    const slot = resolveTarget(runtime, path);
    const code = swappableAt(slot);
    const result = await make(code, slot);
    this.report(code);
    return result;
  }

  private idOf(handler: object): string | undefined {
    return [...this.byId].find(([, known]) => known === handler)?.[0];
  }

  /** A handler that the program swapped in by itself is this node's alone, so the spec's stands for it. */
  private report(code: SwappableCode): void {
    const { current, previous, rollbackAfter } = code.lineage;
    const lineage = {
      current: this.idOf(current) ?? null,
      previous: previous && (this.idOf(previous) ?? null),
      rollbackAfter,
    };
    this.primary.tell('swapped', code.home.path, lineage, code.hasTrial);
  }
}
