import type { Logger } from 'pino';
import type { AnyActor, InspectionEvent } from 'xstate';
import type { Target } from '../public/target.js';
import { realClock, type Clock } from '../base/clock.js';
import { describe } from '../base/errors.js';
import { runAs, type Owner } from '../base/owners.js';
import { isThenable } from '../base/thenable.js';
import { PLATFORM } from '../base/platform.js';
import { Cluster } from '../cluster/cluster.js';
import { globalName, runsHere } from '../cluster/global-watch.js';
import {
  boundedReport,
  defaultNodeName,
  listingOf,
  ownRelease,
  type NodeListing,
  type NodeReport,
} from '../cluster/node-report.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import { createAwaiter } from '../process/caller.js';
import type { Report } from '../process/events.js';
import { NORMAL, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Placement } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import { guardSubscribers } from '../process/subscribers.js';
import { ProcessHandle } from '../refs/process-handle.js';
import { Presence } from '../rooms/presence/presence.js';
import { Rooms } from '../rooms/rooms.js';
import { trace } from '../trace/trace.js';
import { RunningApp } from './app.js';
import type { AppOptions } from './boot.js';
import type { Host } from './host.js';
import { journalSeries, openJournals } from './journals.js';
import { checkSpec, kindOf } from './kinds.js';
import { loggerFrom } from './logger.js';
import { Logging } from './logging.js';
import { brokerSeries, globalSeries, Metrics } from './metrics.js';
import { watchForStalls } from './stall-watchdog.js';
import { canContain, containStrays } from './strays.js';
import { Tree } from './tree.js';
import { Troubles } from './troubles.js';
import { Vitals } from './vitals.js';

/** What `sockvisor/testing`, or a node, changes about an app. */
export type Overrides = Partial<Pick<AppRuntime, 'clock' | 'freePorts' | 'host'>> & { journal?: Spec };

export class AppRuntime implements ConnectionRuntime {
  readonly root: Slot;
  readonly tree: Tree;
  readonly app: RunningApp;
  readonly done: Promise<ExitReason>;
  readonly nodeName: string;
  readonly logger: Logger;
  readonly clock: Clock;
  readonly freePorts: boolean;
  readonly host: Host | undefined;
  readonly inspect: ((event: InspectionEvent) => void) | undefined;
  readonly contains: boolean;
  readonly observer: Owner;
  readonly awaiter = createAwaiter();
  readonly names = new Map<string, Process>();
  readonly rooms: Rooms;
  readonly cluster: Cluster | undefined;
  readonly metrics = new Metrics();
  readonly troubles = new Troubles();
  readonly vitals = new Vitals();
  readonly lingering = new Set<{ destroy(): void }>();
  /** What must end with the app. Each is awaited, last first, after the root has exited. */
  readonly finalizers: (() => unknown)[] = [];
  readonly placement: Placement = {
    reserve: (slot) => this.cluster?.reserve(slot),
    create: (slot, parent) => this.create(slot, parent),
    giveBack: (slot) => this.cluster?.giveBack(slot),
    vacate: (slot) => (this.tree.vacated(slot), this.cluster?.vacate(slot)),
  };
  private rootExited: (root: Process) => void = () => {};
  private readonly logging: Logging;

  constructor(
    spec: Spec,
    { logger, inspect, broker, nodeName = defaultNodeName(), contain = true, stallAfter = Infinity }: AppOptions,
    { clock = realClock, freePorts = false, host, journal }: Overrides,
  ) {
    this.root = new Slot(spec, undefined);
    this.tree = new Tree(this.root, this.names);
    this.nodeName = nodeName;
    this.logger = loggerFrom(logger, broker && nodeName);
    this.logging = new Logging(this.logger);
    this.contains = contain && canContain();
    this.observer = this.createObserver();
    if (this.contains) this.finalizers.push(containStrays());
    else if (contain) this.logging.cannotContain();
    if (stallAfter !== Infinity) this.watchForStalls(stallAfter);
    this.clock = clock;
    this.freePorts = freePorts;
    this.host = host;
    this.inspect = inspect && this.guard(inspect);
    this.done = new Promise<Process>((resolve) => (this.rootExited = resolve)).then((root) => this.cleanUp(root));
    this.app = new RunningApp(this);
    const cluster = (this.cluster = broker && new Cluster(broker, nodeName, () => this.nodeReport()));
    const { journals, presence } = (this.rooms = cluster?.rooms ?? new Rooms(new Presence(nodeName)));
    if (cluster) {
      this.metrics.sources.add(() => [...brokerSeries(cluster.bus), ...globalSeries(cluster.watch)]);
      this.finalizers.push(() => cluster.stop());
    }
    for (const tree of journal ? [journal, spec] : [spec]) openJournals(journals, tree, this.logger);
    this.metrics.sources.add(() => journalSeries(journals));
    this.finalizers.push(
      () => this.vitals.stop(),
      () => (presence.close(), journals.close()),
    );
  }

  get draining(): boolean {
    return this.root.process?.ending !== undefined;
  }

  get brokerTrouble(): string | undefined {
    const bus = this.cluster?.bus;
    if (!bus || bus.usable) return undefined;
    return bus.session?.open ? 'the broker refuses messages' : 'not connected to the broker';
  }

  /** Every node, or with a user those that have them or did not say. */
  async nodes(user: string | undefined): Promise<NodeListing[]> {
    const alone = (): NodeListing => ({
      ...listingOf(null, this.nodeReport()),
      self: true,
      ...(user !== undefined && { userConnections: this.rooms.countConnections(user) }),
    });
    const nodes = (await this.cluster?.roster.list(user)) ?? [alone()];
    return nodes.filter(({ userConnections, state }) => userConnections !== 0 || state === 'cut off');
  }

  check(spec: unknown, parentPath: string): asserts spec is Spec {
    checkSpec(spec, parentPath);
  }

  find(target: Target): Process | undefined {
    const locator = ProcessHandle.locatorOf(target);
    if (locator) return locator.pinned ?? locator.live();
    if (typeof target === 'string' && !target.startsWith('/')) return this.names.get(target);
    return this.tree.slotOf(target)?.live;
  }

  report(source: Process, report: Report): void {
    this.metrics.hear(source, report);
    this.troubles.hear(source, report);
    this.logging.hear(source, report);
  }

  reportStray(path: string, error: unknown): void {
    this.troubles.crashed(path, error);
    this.troubles.mark(this.tree.slotOf(path) ? path : path.slice(0, path.lastIndexOf('/')), 'crashes');
    this.logging.stray(path, error);
  }

  exited(process: Process): void {
    this.metrics.exited(process);
    if (process.slot === this.root) this.rootExited(process);
  }

  private nodeReport(): NodeReport {
    const { nodeName: name, draining, cluster, rooms, tree } = this;
    const globals =
      cluster?.watch.here() ??
      tree
        .withoutConnections()
        .filter((slot) => slot.ownsSpec && slot.spec.global && runsHere(slot))
        .map(globalName);
    return boundedReport({ name, release: ownRelease(), draining, connections: rooms.countConnections(), globals });
  }

  private createObserver(): Owner {
    const { logging, root } = this;
    return {
      path: `an observer of ${root.path}`,
      tracked: this.contains,
      strayed: (error) => logging.observerFailed(error),
    };
  }

  private watchForStalls(stallAfter: number): void {
    const failed = (error: unknown): void => this.logger.warn(`stallAfter has no effect: ${describe(error)}.`);
    const stalled = (path = this.root.path): void => this.troubles.mark(path, 'stalls');
    if (PLATFORM === 'Node') this.finalizers.push(watchForStalls(stallAfter, failed, stalled));
    else failed(`${PLATFORM} does not let one thread inspect another`);
  }

  private create(slot: Slot, parent: Process | undefined): Process {
    if (slot.spec.trace && !slot.process) trace(slot);
    this.tree.started(slot);
    const { Class, code } = kindOf(slot.spec);
    const standIn = this.cluster?.create(this, slot, parent);
    if (standIn?.kind !== 'broker' && code && !slot.code) {
      slot.code = code(slot);
      this.host?.coded(slot);
    }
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
    const remove = (error: unknown): void => {
      if (!broken) this.logger.warn(`The inspector threw and was removed: ${describe(error)}`);
      broken = true;
    };
    return (event) => {
      try {
        if (broken) return;
        if (event.type === '@xstate.actor') guardSubscribers(event.actorRef as AnyActor, this.observer);
        const result: unknown = runAs(this.observer, () =>
          typeof inspect === 'function' ? inspect(event) : inspect.next?.(event),
        );
        if (isThenable(result)) result.then(undefined, remove);
      } catch (error) {
        remove(error);
      }
    };
  }
}
