import type { Logger } from 'pino';
import type { InspectionEvent } from 'xstate';
import { Cluster } from '../cluster/cluster.js';
import { realClock, type Clock } from '../process/clock.js';
import { describe } from '../process/errors.js';
import type { Report } from '../process/events.js';
import { NORMAL, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Rigging } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import { isSpec, type Target } from '../process/target.js';
import { trace } from '../process/trace.js';
import { Rooms, type RuntimeWithRooms } from '../rooms/rooms.js';
import { RunningApp } from './app.js';
import type { AppOptions } from './boot.js';
import { checkSpec, kinds } from './kinds.js';
import { loggerFrom, Logging } from './logging.js';
import { brokerSeries, Metrics } from './metrics.js';
import { walk } from './tree.js';

export class AppRuntime implements RuntimeWithRooms {
  readonly root: Slot;
  readonly app: RunningApp;
  readonly done: Promise<ExitReason>;
  readonly logger: Logger;
  readonly clock: Clock;
  readonly freePorts: boolean;
  readonly inspect: ((event: InspectionEvent) => void) | undefined;
  readonly names = new Map<string, Process>();
  readonly rooms: Rooms;
  readonly cluster: Cluster | undefined;
  readonly metrics = new Metrics();
  readonly lingering = new Set<{ destroy(): void }>();
  /** What must end with the app. Each is awaited, last first, after the root has exited. */
  readonly finalizers: (() => unknown)[] = [];
  private rootExited: (root: Process) => void = () => {};
  private readonly logging: Logging;
  private readonly slots = new WeakMap<Spec, Slot>();

  constructor(
    spec: Spec,
    { logger, inspect, broker }: AppOptions,
    { clock = realClock, freePorts = false }: Partial<Rigging>,
  ) {
    this.root = new Slot(spec, undefined);
    this.logger = loggerFrom(logger);
    this.logging = new Logging(this.logger);
    this.clock = clock;
    this.freePorts = freePorts;
    this.inspect = inspect && this.guard(inspect);
    this.done = new Promise<Process>((resolve) => (this.rootExited = resolve)).then((root) => this.finish(root));
    this.app = new RunningApp(this);
    const cluster = (this.cluster = broker && new Cluster(broker));
    this.rooms = cluster?.rooms ?? new Rooms();
    if (!cluster) return;
    this.metrics.sources.add(() => brokerSeries(cluster.bus));
    this.finalizers.push(() => cluster.stop());
  }

  check(spec: unknown, parentPath: string): asserts spec is Spec {
    checkSpec(spec, parentPath);
  }

  create(slot: Slot, parent: Process | undefined): Process {
    if (slot.spec.trace && !slot.process) trace(slot);
    this.slots.set(slot.spec, slot);
    const { Class, code } = kinds[slot.spec.kind];
    const standIn = this.cluster?.create(this, slot, parent);
    if (standIn?.kind !== 'broker') slot.code ??= code?.(slot);
    return standIn ?? new Class(this, slot, parent);
  }

  contend(slot: Slot): Promise<void> | undefined {
    return this.cluster?.contend(slot);
  }

  resign(slot: Slot): void {
    if (slot.elsewhere) this.cluster?.resign(slot);
  }

  find(target: Target): Process | undefined {
    if (typeof target === 'string' && !target.startsWith('/')) return this.names.get(target);
    return this.slotOf(target)?.live;
  }

  /** Also finds the place of a child that is down. */
  slotOf(target: Target): Slot | undefined {
    if (typeof target === 'object' && target !== null)
      return isSpec(target) ? this.slots.get(target) : this.slotOf(target.path);
    if (typeof target !== 'string') return undefined;
    if (!target.startsWith('/')) return this.names.get(target)?.slot ?? this.slotNamed(target);
    const [rootId, ...ids] = target.slice(1).split('/');
    if (target === this.root.annex?.path) return this.root.annex;
    return ids.reduce((slot, id) => slot?.process?.child(id), rootId === this.root.id ? this.root : undefined);
  }

  report(source: Process, report: Report): void {
    this.metrics.hear(source, report);
    this.logging.hear(source, report);
  }

  exited(process: Process): void {
    this.metrics.exited(process);
    if (process.slot === this.root) this.rootExited(process);
  }

  private async finish(root: Process): Promise<ExitReason> {
    await root.gone();
    for (const leftover of this.lingering) leftover.destroy();
    for (const finalize of this.finalizers.toReversed()) {
      try {
        await finalize();
      } catch (error) {
        this.logger.warn(`Cleaning up after the app failed: ${describe(error)}`);
      }
    }
    return root.ending?.reason ?? NORMAL;
  }

  private slotNamed(name: string): Slot | undefined {
    for (const slot of walk(this.root, ({ spec }) => spec.kind === 'supervisor'))
      if (slot.spec.name === name) return slot;
    return undefined;
  }

  /** An inspector runs inside transitions, where a throw would leave a process between two phases. */
  private guard(inspect: NonNullable<AppOptions['inspect']>): (event: InspectionEvent) => void {
    let broken = false;
    return (event) => {
      try {
        if (broken) return;
        if (typeof inspect === 'function') inspect(event);
        else inspect.next?.(event);
      } catch (error) {
        broken = true;
        this.logger.warn(`The inspector threw and was removed: ${describe(error)}`);
      }
    };
  }
}
