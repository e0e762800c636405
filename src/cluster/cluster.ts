import { SHUTDOWN } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Spec } from '../process/spec.js';
import type { Broker } from '../rooms/broker.js';
import { supervisor } from '../supervision/spec.js';
import { Supervisor } from '../supervision/supervisor.js';
import { BrokerLink } from './broker-link.js';
import { Bus } from './bus.js';
import { ClusterRooms } from './cluster-rooms.js';
import { Global } from './global.js';
import { RemoteCalls } from './remote-calls.js';
import { Standby } from './standby.js';

const LINK: Spec = { kind: 'worker', id: '$broker', name: '$broker' };

/** This node's part in an app of several. It starts before the user's tree, and stops after it. */
export class Cluster {
  readonly bus: Bus;
  readonly rooms: ClusterRooms;
  private readonly calls: RemoteCalls;
  private readonly globals = new Set<Global>();
  private keeper: Supervisor | undefined;

  constructor(broker: Broker) {
    this.bus = new Bus(broker);
    this.rooms = new ClusterRooms(this.bus);
    this.calls = new RemoteCalls(this.bus);
  }

  /** The link has a supervisor of its own, so no strategy of the user's touches it. It is shown under the root. */
  async start(runtime: Runtime, root: Slot): Promise<void> {
    const spec = supervisor({ id: root.id, maxRestarts: Infinity, children: [LINK] });
    this.keeper = new Supervisor(runtime, new Slot(spec, undefined), undefined);
    await this.keeper.start();
    root.annex = this.keeper.child(LINK.id);
  }

  async stop(): Promise<void> {
    await Promise.all(Array.from(this.globals, (global) => global.resign()));
    this.keeper?.stop(SHUTDOWN);
    await this.keeper?.gone();
    this.calls.close();
  }

  contend(slot: Slot): Promise<void> {
    const global = (slot.elsewhere ??= new Global(slot, this.bus, this.calls)) as Global;
    return global.contend().then(() => void this.globals.add(global));
  }

  resign(slot: Slot): void {
    const global = slot.elsewhere as Global;
    void global.resign().then(() => global.contending || this.globals.delete(global));
  }

  /** The process for a slot, where it is one of the cluster's own. */
  create(runtime: Runtime, slot: Slot, parent: Process | undefined): Process | undefined {
    if (slot.spec === LINK) return new BrokerLink(runtime, slot, parent, this.bus);
    return slot.elsewhere && !slot.elsewhere.here ? new Standby(runtime, slot, parent) : undefined;
  }
}
