import type { Logger } from 'pino';
import type { InspectionEvent } from 'xstate';
import type { Target } from '../api/target.js';
import { realClock, type Clock } from '../base/clock.js';
import { describe } from '../base/errors.js';
import { Cluster } from '../cluster/cluster.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import type { Report } from '../process/events.js';
import { NORMAL, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Placement } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import { Rooms } from '../rooms/rooms.js';
import { trace } from '../trace/trace.js';
import { RunningApp } from './app.js';
import type { AppOptions } from './boot.js';
import { checkSpec, kinds } from './kinds.js';
import { loggerFrom, Logging } from './logging.js';
import { brokerSeries, Metrics } from './metrics.js';
import { Tree } from './tree.js';

/** What `sockvisor/testing` changes about an app. */
export type TestOverrides = Partial<Pick<ConnectionRuntime, 'clock' | 'freePorts'>>;

export class AppRuntime implements ConnectionRuntime {
  readonly root: Slot;
  readonly tree: Tree;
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
  readonly placement: Placement = {
    reserve: (slot) => this.cluster?.reserve(slot),
    create: (slot, parent) => this.create(slot, parent),
    vacate: (slot) => this.cluster?.vacate(slot),
  };
  private rootExited: (root: Process) => void = () => {};
  private readonly logging: Logging;

  constructor(
    spec: Spec,
    { logger, inspect, broker }: AppOptions,
    { clock = realClock, freePorts = false }: TestOverrides,
  ) {
    this.root = new Slot(spec, undefined);
    this.tree = new Tree(this.root, this.names);
    this.logger = loggerFrom(logger);
    this.logging = new Logging(this.logger);
    this.clock = clock;
    this.freePorts = freePorts;
    this.inspect = inspect && this.guard(inspect);
    this.done = new Promise<Process>((resolve) => (this.rootExited = resolve)).then((root) => this.cleanUp(root));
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

  find(target: Target): Process | undefined {
    if (typeof target === 'string' && !target.startsWith('/')) return this.names.get(target);
    return this.tree.slotOf(target)?.live;
  }

  report(source: Process, report: Report): void {
    this.metrics.hear(source, report);
    this.logging.hear(source, report);
  }

  exited(process: Process): void {
    this.metrics.exited(process);
    if (process.slot === this.root) this.rootExited(process);
  }

  private create(slot: Slot, parent: Process | undefined): Process {
    if (slot.spec.trace && !slot.process) trace(slot);
    this.tree.bySpec.set(slot.spec, slot);
    const { Class, code } = kinds[slot.spec.kind];
    const standIn = this.cluster?.create(this, slot, parent);
    if (standIn?.kind !== 'broker') slot.code ??= code?.(slot);
    return standIn ?? new Class(this, slot, parent);
  }

  private async cleanUp(root: Process): Promise<ExitReason> {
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
