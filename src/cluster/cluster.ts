import { supervisor } from '../public/supervisor.js';
import { now, waitAtMost } from '../base/clock.js';
import { SHUTDOWN } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import { Supervisor } from '../supervision/supervisor.js';
import { BrokerLink } from './broker-link.js';
import type { Broker } from './broker.js';
import { Bus } from './bus.js';
import { ClusterRooms } from './cluster-rooms.js';
import { GlobalChild, globalChildAt } from './global-child.js';
import { GlobalWatch } from './global-watch.js';
import { leaseTime } from './lease.js';
import type { NodeReport } from './node-report.js';
import { RemoteCalls } from './remote-calls.js';
import { Roster } from './roster.js';
import { Standby } from './standby.js';

const LINK: Spec = { kind: 'worker', id: '$broker', name: '$broker' };
const GREETING_TIMEOUT_MS = 250;

/** This node's part in an app of several. It starts before the user's tree, and stops after it. */
export class Cluster {
  readonly bus: Bus;
  readonly rooms: ClusterRooms;
  readonly roster: Roster;
  readonly watch: GlobalWatch;
  private readonly calls: RemoteCalls;
  private readonly globals = new Set<GlobalChild>();
  private linkSupervisor: Supervisor | undefined;

  constructor(broker: Broker, nodeName: string, report: () => NodeReport) {
    this.bus = new Bus(broker, nodeName);
    this.rooms = new ClusterRooms(this.bus, () => this.roster.alive());
    this.calls = new RemoteCalls(this.bus);
    this.roster = new Roster(this.bus, { report, connectionsOf: (user) => this.rooms.countConnections(user) });
    this.watch = new GlobalWatch(this.bus);
  }

  /** The link has a supervisor of its own, so no strategy of the user's touches it. Resolves with its slot. */
  async start(runtime: Runtime, root: Slot): Promise<Slot> {
    const spec = supervisor({ id: root.id, maxRestarts: Infinity, children: [LINK] });
    this.linkSupervisor = new Supervisor(runtime, new Slot(spec, undefined), undefined);
    await this.linkSupervisor.start();
    this.roster.begin();
    this.watch.begin();
    // So that a node which has started is on the others' rosters.
    if (this.bus.session?.open) await waitAtMost(GREETING_TIMEOUT_MS, this.bus.session.settled());
    return this.linkSupervisor.child(LINK.id) as Slot;
  }

  async stop(): Promise<void> {
    await Promise.all(Array.from(this.globals, (global) => global.withdraw()));
    this.watch.end();
    this.roster.leave();
    this.linkSupervisor?.stop(SHUTDOWN);
    await this.linkSupervisor?.gone();
    this.calls.close();
  }

  /** Another node's OS process has ended, for certain. Its global children need not wait for their leases. */
  nodeDied(node: string): void {
    const { bus } = this;
    bus.dead = [...bus.dead.filter(({ at }) => now() - at < leaseTime(bus)), { node, at: now() }];
    this.roster.remove(node);
    this.rooms.presence.nodeDied(node);
    for (const died of bus.onDeath) died();
  }

  /** Settles which node runs a global child. */
  reserve(slot: Slot): Promise<void> | undefined {
    if (!slot.spec.global) return undefined;
    const global = globalChildAt(slot) ?? new GlobalChild(slot, this.bus, this.calls);
    this.watch.add(slot);
    return global.bid().then(() => void this.globals.add(global));
  }

  giveBack(slot: Slot): Promise<boolean> | undefined {
    return globalChildAt(slot)?.giveBack();
  }

  vacate(slot: Slot): void {
    const global = globalChildAt(slot);
    if (global) this.watch.remove(slot);
    void global?.withdraw().then(() => global.bidding || this.globals.delete(global));
  }

  /** The process for a slot, where it is one of the cluster's own. */
  create(runtime: Runtime, slot: Slot, parent: Process | undefined): Process | undefined {
    if (slot.spec === LINK) return new BrokerLink(runtime, slot, parent, this.bus);
    return globalChildAt(slot)?.here === false ? new Standby(runtime, slot, parent) : undefined;
  }
}
