import type { SwapResult } from '../../public/refs.js';
import type { AppRuntime } from '../../app/runtime.js';
import { describe } from '../../base/errors.js';
import { swapOptions, type SwapFlags } from '../../console/commands.js';
import { resolveTarget } from '../../console/targets.js';
import { loadSnapshot, type Loaded } from '../../loader/load.js';
import type { Snapshot } from '../../loader/snapshot.js';
import type { Slot } from '../../process/slot.js';
import { swappableAt, type Lineage, type SwappableCode } from '../../swap/swappable-code.js';
import type { Endpoint } from '../../base/endpoint.js';
import type { HandlerId, Orders, PrimaryApi, Staged } from '../protocol.js';
import { Barrier } from './barrier.js';

/** The handlers that the primary has sent, and this node's part in swapping them. */
export class Handlers {
  private readonly byId = new Map<string, object>();
  /** What the other nodes run, for the specs that have yet to start here. */
  private readonly inherited = new Map<string, Lineage<HandlerId>>();

  /** Those that a start has given a handler with `rollbackAfter`. */
  private readonly guarded: SwappableCode[] = [];

  constructor(private readonly primary: Endpoint<PrimaryApi>) {}

  /** Other nodes have changed a spec's handler. Where it runs here too, this node has had its own part in that. */
  expect(runtime: AppRuntime | undefined, home: string, lineage: Lineage<HandlerId>): void {
    if (runtime?.tree.slotOf(home)?.code) return;
    // Below a global supervisor that has moved away, slots keep their code for its return.
    const dormant = home
      .split('/')
      .slice(2)
      .reduce<Slot | undefined>((slot, id) => slot?.declared?.get(id), runtime?.root);
    if (dormant?.code) this.inherit(swappableAt(dormant), lineage);
    else this.inherited.set(home, lineage);
  }

  /** After the main file, so that the handlers share its modules as they do on the nodes that were swapped. */
  async loadAll({ snapshots, lineages }: Orders, warn: (text: string) => void): Promise<void> {
    for (const snapshot of snapshots) {
      await this.load(snapshot, Infinity).catch((error: unknown) => {
        if (lineages.some(([, { current }]) => current === snapshot.id)) throw error;
        warn(`${describe(error)} This node cannot roll back to it.`);
      });
    }
  }

  async load(snapshot: Snapshot, timeout: number): Promise<Loaded> {
    const loaded = await loadSnapshot(snapshot, timeout);
    this.byId.set(snapshot.id, loaded.value as object);
    return loaded;
  }

  /** The app could not start. A swapped handler that is to blame is rolled back, as if its supervisor were giving up. */
  blame(): void {
    for (const code of this.guarded) if (code.home.process) code.suspect(code.home.process)?.remove();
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
    this.inherit(code, lineage);
    if (lineage.rollbackAfter) this.guarded.push(code);
  }

  async stage(runtime: AppRuntime, target: string, snapshot: Snapshot | null, timeout: number): Promise<Staged> {
    const slot = resolveTarget(runtime, target);
    const code = swappableAt(slot);
    const { value, files = [] } = snapshot ? await this.load(snapshot, timeout) : {};
    return { path: slot.path, home: code.home.path, files, same: value === code.current, mixed: code.mixed };
  }

  swap(runtime: AppRuntime, round: number, path: string, id: string, flags: SwapFlags): Promise<SwapResult> {
    return this.change(runtime, path, (code, slot) =>
      code.swap(slot, this.byId.get(id) as object, swapOptions(flags), new Barrier(this.primary, round)),
    );
  }

  rollback(runtime: AppRuntime, round: number, path: string, mixed: boolean): Promise<SwapResult> {
    return this.change(runtime, path, (code, slot) =>
      code.rollback(slot, undefined, { barrier: new Barrier(this.primary, round), mixed }),
    );
  }

  trip(runtime: AppRuntime | undefined, home: string, id: string): void {
    const [slot, handler] = [runtime?.tree.slotOf(home), this.byId.get(id)];
    if (slot?.code && handler) swappableAt(slot).trip(handler, 'the new handler was rolled back on another node');
  }

  private inherit(code: SwappableCode, { current, previous, rollbackAfter }: Lineage<HandlerId>): void {
    const handlerOf = (id: HandlerId | undefined): object | undefined =>
      id === null ? code.original : this.byId.get(id ?? '');
    code.inherit({ current: handlerOf(current) ?? code.current, previous: handlerOf(previous), rollbackAfter });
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
