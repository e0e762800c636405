import { waitAtMost } from '../base/clock.js';
import { SockvisorError } from '../base/errors.js';
import { SHUTDOWN } from '../process/exit.js';
import { OWN_ROW, type OwnRow, type Runtime } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import { supervisor } from '../public/supervisor.js';
import { GlobalExits } from './global-exits.js';
import { Announcer } from './presence-announcer.js';
import { Replicas } from './presence-replicas.js';
import type { Rooms } from '../rooms/rooms.js';
import { Supervisor } from '../supervision/supervisor.js';
import { BrokerLink } from './broker-link.js';
import type { Broker } from './broker.js';
import { Bus } from './bus.js';
import { GlobalChild } from './global-child.js';
import { GlobalWatch } from './global-watch.js';
import { Membership } from './membership.js';
import type { NodeReport } from './node-report.js';
import { RemoteCalls } from './remote-calls.js';
import { roomUplink } from './room-uplink.js';
import { storeLink } from './journal-link.js';

const GREETING_TIMEOUT_MS = 250;

const globalChildAt = ({ remote }: Slot): GlobalChild | undefined => remote as GlobalChild | undefined;

/** This node's part in an app of several. It starts before the user's tree, and stops after it. */
export class Cluster {
  readonly bus: Bus;
  readonly membership: Membership;
  readonly watch: GlobalWatch;
  private readonly calls: RemoteCalls;
  private readonly globals = new Set<GlobalChild>();
  private exits: GlobalExits | undefined;
  private linkSupervisor: Supervisor | undefined;

  /** From now on the rooms, their journals and presence span the nodes. */
  constructor(broker: Broker, nodeName: string, rooms: Rooms, report: () => NodeReport) {
    const bus = (this.bus = new Bus(broker, nodeName));
    this.membership = new Membership(bus, rooms, report);
    this.calls = new RemoteCalls(bus);
    this.watch = new GlobalWatch(this.membership, this.calls);
    const { presence, journals } = rooms;
    const announcer = new Announcer(bus, presence.own);
    presence.replicate({ announcer, listen: () => new Replicas(bus, this.membership, presence.directory) });
    journals.linkFor = (id) => storeLink(bus, id);
    rooms.connect(roomUplink(bus, rooms));
  }

  /** The link has a supervisor of its own, so no strategy of the user's touches it. */
  async start(runtime: Runtime, { root, services }: { root: Slot; services: Slot[] }): Promise<void> {
    const row: OwnRow = { create: (_, slot, parent) => new BrokerLink(runtime, slot, parent, this.bus) };
    const link = { kind: 'worker', id: '$broker', name: '$broker', [OWN_ROW]: row } as const;
    const spec = supervisor({ id: root.id, maxRestarts: Infinity, children: [link] });
    this.linkSupervisor = new Supervisor(runtime, new Slot(spec, undefined), undefined);
    await this.linkSupervisor.start();
    this.membership.begin();
    this.watch.begin();
    // So that the other nodes know of one that has started.
    if (this.bus.session?.open) await waitAtMost(GREETING_TIMEOUT_MS, this.bus.session.settled());
    services.push(this.linkSupervisor.child(link.id) as Slot);
  }

  async stop(): Promise<void> {
    await Promise.all(Array.from(this.globals, (global) => global.withdraw()));
    await this.exits?.stop();
    this.watch.end();
    this.membership.leave();
    this.linkSupervisor?.stop(SHUTDOWN);
    await this.linkSupervisor?.gone();
    this.calls.reject(new SockvisorError('EXITED', 'The app stopped before another node answered.'));
  }

  /** Settles which node runs a global child. */
  reserve(slot: Slot): Promise<void> | undefined {
    if (!slot.spec.global) return undefined;
    const global = (slot.remote =
      globalChildAt(slot) ??
      new GlobalChild(slot, this.bus, this.membership, this.calls, (this.exits ??= new GlobalExits(this.bus))));
    this.watch.add(slot);
    return global.bid().then(() => void this.globals.add(global));
  }

  vacate(slot: Slot): void {
    const global = globalChildAt(slot);
    if (global) this.watch.remove(slot);
    void global?.withdraw().then(() => global.bidding || this.globals.delete(global));
  }
}
