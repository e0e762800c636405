import type { Logger } from 'pino';
import type { AnyActor, InspectionEvent } from 'xstate';
import type { Target } from '../public/target.js';
import { realClock, type Clock } from '../base/clock.js';
import { currentContext } from '../base/contexts.js';
import { describe } from '../base/errors.js';
import { runAs, unowned, type Owner } from '../base/owners.js';
import { guarded } from '../base/thenable.js';
import { PLATFORM } from '../base/platform.js';
import type { Broker } from '../cluster/broker.js';
import type { Cluster } from '../cluster/cluster.js';
import {
  boundedReport,
  defaultNodeName,
  globalName,
  listingOf,
  ownRelease,
  runsHere,
  type NodeListing,
  type NodeReport,
} from '../cluster/node-report.js';
import type { ConnectionRuntime } from '../connection/runtime.js';
import { createAwaiter } from '../process/caller.js';
import type { Report } from '../process/events.js';
import { NORMAL, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import { OWN_ROW, type OwnRow, type Runtime } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import { guardSubscribers } from '../process/subscribers.js';
import { AnyRef } from '../refs/ref.js';
import { Journals } from '../rooms/journal/journals.js';
import { Presence } from '../rooms/presence/presence.js';
import { Rooms } from '../rooms/rooms.js';
import { SwappableCode } from '../swap/swappable-code.js';
import { trace } from '../trace/trace.js';
import { RunningApp } from './app.js';
import { tellErrorHooks } from './error-hooks.js';
import type { AppOptions } from './options.js';
import type { Host } from './host.js';
import { loggerFrom } from './logger.js';
import { Logging } from './logging.js';
import { brokerSeries, globalSeries, journalSeries, Metrics, type Series } from './metrics.js';
import { watchForStalls } from './stall-watchdog.js';
import { canContain, containStrays } from './strays.js';
import { Tree } from './tree.js';
import { Troubles } from './troubles.js';

/** What `sockvisor/testing`, or a node, changes about an app. */
export type Overrides = Partial<Pick<AppRuntime, 'clock' | 'freePorts' | 'host'>>;

/** `kinds.ts` fills it as it loads. `sockvisor/ws` needs none for its own servers, and so does not load that at first. */
export const kinds = {} as Runtime['kinds'];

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
  readonly context = unowned(currentContext);
  readonly names = new Map<string, Process>();
  readonly rooms: Rooms;
  cluster: Cluster | undefined;
  readonly kinds = kinds;
  readonly metrics = new Metrics();
  readonly troubles = new Troubles();
  readonly lingering = new Set<{ destroy(): void }>();
  /** What must end with the app. Each is awaited, last first, after the root has exited. */
  readonly finalizers: (() => unknown)[] = [];
  private rootExited: (root: Process) => void = () => {};
  private readonly logging: Logging;
  /** Owns the work of `onError`, whose own errors must not come back to it. */
  private readonly hookOwner: Owner;

  constructor(
    spec: Spec,
    { logger, inspect, broker, nodeName = defaultNodeName(), contain = true, stallAfter = Infinity }: AppOptions,
    { clock = realClock, freePorts = false, host }: Overrides,
  ) {
    this.root = new Slot(spec, undefined);
    this.tree = new Tree(this.root, this.names);
    this.nodeName = nodeName;
    this.logger = loggerFrom(logger, broker && nodeName);
    this.logging = new Logging(this.logger);
    this.contains = contain && canContain();
    const looking = { path: `an observer of ${this.root.path}`, tracked: this.contains };
    this.hookOwner = { ...looking, strayed: (error) => this.logging.observerFailed(error, 'An onError hook') };
    const strayed = (error: unknown): void => {
      this.logging.observerFailed(error, 'A subscriber, monitor or trace sink');
      this.tellOfStray(this.root.path, error, undefined);
    };
    this.observer = { ...looking, strayed };
    if (this.contains) this.finalizers.push(containStrays());
    else if (contain) this.logging.cannotContain();
    if (stallAfter !== Infinity) this.watchForStalls(stallAfter);
    this.clock = clock;
    this.freePorts = freePorts;
    this.host = host;
    this.inspect = inspect && this.guard(inspect);
    this.done = new Promise<Process>((resolve) => (this.rootExited = resolve)).then((root) => this.cleanUp(root));
    this.app = new RunningApp(this);
    const journals = new Journals((path, detail) => this.logging.journalWarned(path, detail));
    const { presence } = (this.rooms = new Rooms(new Presence(nodeName), journals));
    this.finalizers.push(
      () => this.cluster?.stop(),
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

  /** Takes the class, so that a program which has no broker need not load it. */
  useBroker(broker: Broker, Class: typeof Cluster): Cluster {
    return (this.cluster = new Class(broker, this.nodeName, this.rooms, () => this.nodeReport()));
  }

  series(): Series[] {
    const { cluster, metrics, rooms, tree } = this;
    const ofCluster = cluster ? [...brokerSeries(cluster.bus), ...globalSeries(cluster.watch)] : [];
    return [...metrics.series(tree), ...ofCluster, ...journalSeries(rooms.journals)];
  }

  /** Every node, or with a user those that have them or did not say. */
  async nodes(user: string | undefined): Promise<NodeListing[]> {
    const alone = (): NodeListing => ({
      ...listingOf(null, this.nodeReport()),
      self: true,
      ...(user !== undefined && { userConnections: this.rooms.countConnections(user) }),
    });
    const nodes = (await this.cluster?.membership.list(user)) ?? [alone()];
    return nodes.filter(({ userConnections, state }) => userConnections !== 0 || state === 'cut off');
  }

  find(target: Target): Process | undefined {
    const route = AnyRef.routeOf(target);
    if (route) return route.pinned ?? route.live();
    if (typeof target === 'string' && !target.startsWith('/')) return this.names.get(target);
    return this.tree.slotOf(target)?.live;
  }

  report(source: Process, report: Report): void {
    this.metrics.hear(source, report);
    this.troubles.hear(source, report);
    this.logging.hear(source, report);
    if (report.type !== 'crash') return;
    const { error, user, lastMessage, stray = false } = report;
    tellErrorHooks(this.tree, this.hookOwner, { error, path: source.path, user, lastMessage, stray, crashed: true });
  }

  reportStray(path: string, error: unknown, more?: { user: string | undefined; quiet: boolean }): void {
    this.tellOfStray(path, error, more?.user);
    if (more?.quiet) return;
    this.troubles.crashed(path, error);
    this.troubles.mark(this.tree.slotOf(path) ? path : path.slice(0, path.lastIndexOf('/')), 'crashes');
    this.logging.stray(path, error);
  }

  exited(process: Process): void {
    this.metrics.exited(process);
    process.slot.remote?.exited(process);
    if (process.slot === this.root) this.rootExited(process);
  }

  private tellOfStray(path: string, error: unknown, user: string | undefined): void {
    tellErrorHooks(this.tree, this.hookOwner, { error, path, user, stray: true, crashed: false });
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

  private watchForStalls(stallAfter: number): void {
    const failed = (error: unknown): void => this.logger.warn(`stallAfter has no effect: ${describe(error)}.`);
    const stalled = (path = this.root.path): void => this.troubles.mark(path, 'stalls');
    if (PLATFORM === 'Node') this.finalizers.push(watchForStalls(stallAfter, failed, stalled));
    else failed(`${PLATFORM} does not let one thread inspect another`);
  }

  vacate(slot: Slot): void {
    this.tree.vacated(slot);
    this.cluster?.vacate(slot);
  }

  create(slot: Slot, parent: Process | undefined): Process {
    if (slot.spec.trace && !slot.process) trace(slot);
    this.tree.started(slot);
    const { create, handler } = (slot.spec as { [OWN_ROW]?: OwnRow })[OWN_ROW] ?? this.kinds.rowOf(slot.spec);
    if (handler && !slot.code) {
      slot.code = new SwappableCode(slot, handler.of(slot.spec), handler.check);
      this.host?.coded(slot);
    }
    const make = (): Process => create(this, slot, parent);
    return slot.remote ? slot.remote.runOrStandBy(this, parent, make) : make();
  }

  private async cleanUp(root: Process): Promise<ExitReason> {
    await root.gone();
    await this.finalize();
    return root.ending?.reason ?? NORMAL;
  }

  async finalize(): Promise<void> {
    for (const leftover of this.lingering) leftover.destroy();
    for (const finalize of this.finalizers.toReversed()) {
      try {
        await finalize();
      } catch (error) {
        this.logger.warn(`Cleaning up after the app failed: ${describe(error)}`);
      }
    }
  }

  /** An inspector runs inside transitions, where a throw would leave a process between two phases. */
  private guard(inspect: NonNullable<AppOptions['inspect']>): (event: InspectionEvent) => void {
    let broken = false;
    const remove = (error: unknown): void => {
      if (!broken) this.logger.warn(`The inspector threw and was removed: ${describe(error)}`);
      broken = true;
    };
    const hear = (event: InspectionEvent): unknown => {
      if (event.type === '@xstate.actor') guardSubscribers(event.actorRef as AnyActor, this.observer);
      return runAs(this.observer, () => (typeof inspect === 'function' ? inspect(event) : inspect.next?.(event)));
    };
    return (event) => void (broken || guarded(() => hear(event), remove));
  }
}
