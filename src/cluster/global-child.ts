import { backoffDelay } from '../base/backoff.js';
import { now, waitAtMost } from '../base/clock.js';
import { describe, isA, orNothing, SockvisorError } from '../base/errors.js';
import { microtask } from '../base/turns.js';
import { isOwnFailure, NORMAL, SHUTDOWN, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import type { Control, Remote, Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Bus } from './bus.js';
import { carriedTo } from './carried.js';
import { isWatch, type Envelope } from './envelope.js';
import type { ExitListener, GlobalExits } from './global-exits.js';
import { DONE, serveGlobal, type ControlRequest } from './global-service.js';
import { isDeclared } from './global-watch.js';
import { Lease } from './lease.js';
import type { Membership } from './membership.js';
import { globalName } from './node-report.js';
import type { RemoteCalls } from './remote-calls.js';
import { RemoteMonitors } from './remote-monitors.js';
import { Standby } from './standby.js';

const STATUS_TIMEOUT_MS = 2000;
const LISTEN_TIMEOUT_MS = 1000;
const MAX_START_DELAY_MS = 30_000;
/** What may come from other nodes between a claim and the child's start. */
const MAX_EARLY_MESSAGES = 1000;

/** A child that runs on one node at a time. On the others, its place is kept by a `Standby`. */
export class GlobalChild implements Remote, ExitListener {
  private lease: Lease | undefined;
  private ended: Promise<void> = Promise.resolve();
  private readonly name: string;
  readonly node: string;
  private readonly monitors: RemoteMonitors;
  /** What finished on another node before this time is another run than the one that this node wants. */
  private wantedSince = 0;
  /** Set while this node may have won, and has no process yet. */
  private early: Envelope[] | undefined;
  /** How it finished on another node, which this one may hear before it has a standby. */
  private finishedAs: ExitReason['type'] | undefined;
  private failedStarts = { count: 0, lastAt: -Infinity };

  constructor(
    private readonly slot: Slot,
    private readonly bus: Bus,
    private readonly membership: Membership,
    private readonly calls: RemoteCalls,
    private readonly exits: GlobalExits,
  ) {
    this.name = globalName(slot);
    this.node = bus.node;
    this.monitors = new RemoteMonitors(this.name, calls, bus.leaseTime);
  }

  /** Whether this node holds it. */
  get here(): boolean {
    return this.lease?.held ?? false;
  }

  get bidding(): boolean {
    return this.lease !== undefined;
  }

  /** Before a start: resolves once it is known, as far as it can be, where the child is to run. */
  async bid(): Promise<void> {
    const { bus, name, slot, exits } = this;
    await this.ended;
    if (this.lease) return;
    // A node that starts with the others wants the same run as they do, however much later it gets here.
    const withTheApp = !slot.process && isDeclared(slot);
    this.wantedSince = withTheApp ? 0 : now();
    this.finishedAs = undefined;
    exits.listeners.set(name, this);
    // Whoever is told that this node has the lease may call at once, so it listens before it asks.
    this.listen();
    const warn = (detail: string): void => slot.process?.report({ type: 'warning', detail });
    const lease: Lease = (this.lease = new Lease(bus, this.membership, bus.channel('global', name), {
      won: () => {
        if (this.lease !== lease) return;
        this.listen();
        const { live } = slot;
        // By then it has heard if the last holder gave the lease up because the child had finished.
        if (live instanceof Standby) void bus.settled().then(() => this.here && this.move(live));
      },
      losing: () => {
        if (this.lease !== lease) return;
        warn('Stopping: its lease could not be renewed.');
        this.move(slot.live);
      },
      lost: () => {
        if (this.lease !== lease) return void exits.forget(name);
        this.ignore();
        const { live } = slot;
        if (!live || live instanceof Standby) return;
        warn('Killed: its lease has run out, or another node has it.');
        for (const process of withAllBelow(live)) process.kill({ handover: process === live });
      },
    }));
    if (!withTheApp) await exits.wantedAgain(name);
    await waitAtMost(LISTEN_TIMEOUT_MS, bus.settled());
    if (withTheApp) exits.ask();
    if (this.lease === lease) await lease.begin();
    if (!this.here) this.ignore();
  }

  /**
   * Its start has failed here. Says whether that is left to the other nodes, and to a later try, in place of its
   * supervisor: every node in turn would give up, and stop.
   */
  async giveBack(): Promise<boolean> {
    const { lease, slot } = this;
    const { reason, handover } = slot.process?.ending ?? {};
    const misnamed = isA(reason?.error, SockvisorError) && reason.error.code === 'NAME_TAKEN';
    if (!lease || slot.process instanceof Standby || misnamed) return false;
    if (handover) return true;
    if (!isOwnFailure(reason)) return false;
    const count = now() - this.failedStarts.lastAt < 10 * MAX_START_DELAY_MS ? this.failedStarts.count + 1 : 1;
    this.failedStarts = { count, lastAt: now() };
    // Long enough for every other node to have asked.
    const minDelay = lease.time / 5;
    const delay = backoffDelay({ minDelay, maxDelay: Math.max(minDelay, MAX_START_DELAY_MS) }, count);
    const detail = `It could not start on this node (${describe(reason?.error)}). Another may try, and this one will in ${delay} ms.`;
    slot.process?.report({ type: 'warning', detail });
    await lease.giveBack(delay);
    return true;
  }

  /** The child is down for good on this node, so another may have it. */
  withdraw(): Promise<void> {
    const { slot } = this;
    const lease = this.stopBidding();
    if (!lease) return this.ended;
    return (this.ended = Promise.resolve(slot.process?.gone()).then(() => lease.end()));
  }

  cast(message: unknown): boolean {
    return this.bus.post('global', this.name, 'cast', message, carriedTo(this.slot));
  }

  send(data: unknown, options: object | undefined): boolean {
    return this.bus.post('global', this.name, 'send', data, JSON.stringify(options ?? {}));
  }

  async call(request: unknown, timeout: number): Promise<unknown> {
    const { slot } = this;
    const reply = await this.calls.ask(this.name, 'call', request, timeout, { carried: carriedTo(slot) });
    const revive = slot.process?.runtime.kinds.rowOf(slot.spec).revive;
    return revive && slot.code ? revive(slot.code.current, reply) : reply;
  }

  async control(action: Control, timeout: number): Promise<void> {
    const standby = this.slot.live;
    const asking = this.calls.ask(
      this.name,
      'status',
      { action, timeout } satisfies ControlRequest,
      timeout + STATUS_TIMEOUT_MS,
    );
    // No node will answer for a child that has just finished.
    const finishing = new Promise((resolve) => {
      const cancel = standby?.monitor(() => standby.ending?.handover || resolve(DONE));
      void asking.then(cancel, cancel);
    });
    const ends = action === 'stop' || action === 'kill';
    if ((await (ends ? Promise.race([asking, finishing]) : asking)) === DONE) return;
    const message = `${this.slot.path} runs on a node of an earlier release, which takes no ${action} from others. Use that node.`;
    throw new SockvisorError('UNSUPPORTED', message);
  }

  /** `undefined` if no node answers. */
  status(): Promise<Status | undefined> {
    return this.calls.ask(this.name, 'status', '', STATUS_TIMEOUT_MS).then(
      (status) => status as Status,
      () => undefined,
    );
  }

  runOrStandBy(runtime: Runtime, parent: Process | undefined, make: () => Process): Process {
    const type = this.finishedAs;
    if (type) microtask(() => this.slot.live?.stop({ type }, { afterStart: true }));
    if (!this.here) return new Standby(runtime, this.slot, parent, this.monitors);
    // Once its start is under way, behind which they wait.
    microtask(() => {
      const { early = [] } = this;
      this.early = undefined;
      for (const envelope of early) orNothing(() => this.serve(envelope));
    });
    return make();
  }

  exited(process: Process): void {
    if (!(process instanceof Standby)) this.exits.exited(this.name, process.ending?.reason ?? NORMAL);
  }

  finished(reason: ExitReason): void {
    // One that has given up may do better on another node.
    if (!this.here || this.slot.process instanceof Standby || (reason.type === 'shutdown' && 'error' in reason)) return;
    this.exits.finished(this.name, reason.type, isDeclared(this.slot) ? this.stopBidding() : undefined);
  }

  exitedElsewhere(reason: ExitReason): void {
    this.monitors.tell(reason);
  }

  /** Its standby exits in the same way, so that this node's supervisor does what the other's did. */
  finishedElsewhere(type: ExitReason['type'], at: number): void {
    const { live } = this.slot;
    if (at < this.wantedSince || (live && !(live instanceof Standby))) return;
    this.finishedAs = type;
    void this.withdraw();
    live?.stop({ type }, { afterStart: true });
  }

  private stopBidding(): Lease | undefined {
    const { lease, exits, name } = this;
    this.lease = undefined;
    if (lease) this.ignore();
    if (exits.listeners.get(name) === this) exits.listeners.delete(name);
    return lease;
  }

  private listen(): void {
    this.early ??= [];
    this.bus.listen('global', this.name, (envelope) => this.serve(envelope));
  }

  private ignore(): void {
    this.early = undefined;
    this.bus.ignore(this.bus.channel('global', this.name));
  }

  private move(process: Process | undefined): void {
    process?.stop(SHUTDOWN, { restarting: true, discard: true, handover: true });
  }

  private serve(envelope: Envelope): void {
    const { early, slot, calls } = this;
    const { live } = slot;
    if (early) return void (early.length < MAX_EARLY_MESSAGES && early.push(envelope));
    if (!isWatch(envelope.verb, envelope.note)) return void (this.here && serveGlobal(slot, calls, envelope));
    calls.serve(envelope, () => ({ phase: live?.phase ?? 'stopped', run: `${this.node} ${slot.restarts}` }));
  }
}

/** Parents first, so that none restarts a child. */
function withAllBelow(process: Process): Process[] {
  return [process, ...[...process.children()].flatMap(({ live }) => (live ? withAllBelow(live) : []))];
}
