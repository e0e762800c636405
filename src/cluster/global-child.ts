import { backoffDelay } from '../base/backoff.js';
import { now, waitAtMost } from '../base/clock.js';
import { describe, isA, SockvisorError } from '../base/errors.js';
import { deferred } from '../base/thenable.js';
import { microtask, nextTurn } from '../base/turns.js';
import { isOwnFailure, NORMAL, SHUTDOWN, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import type { Control, Remote, Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Supervisor } from '../supervision/supervisor.js';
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
/** How long a start waits for the holder to answer. A tree may declare many, whose holder has died. */
const HOLDER_WAIT_MS = { declared: 100, dynamic: 500 };
const FIRST_PROBE_MS = 10;
const MAX_START_DELAY_MS = 30_000;

/** A child that runs on one node at a time. On the others, its place is kept by a `Standby`. */
export class GlobalChild implements Remote, ExitListener {
  private lease: Lease | undefined;
  private ended: Promise<void> = Promise.resolve();
  private readonly name: string;
  readonly node: string;
  private readonly monitors: RemoteMonitors;
  /** What finished on another node before this time is another run than the one that this node wants. */
  private wantedSince = 0;
  /** It has the lease, and has yet to hear whether the last holder gave that up because the child had finished. */
  private confirming = false;
  private runs = 0;
  /** When another node said that it starts the child again, until this one has joined in. */
  private wokenAt: number | undefined;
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
    return (this.lease?.held ?? false) && !this.confirming;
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
    const joinsSince = this.wokenAt ?? (!slot.process && isDeclared(slot) ? 0 : undefined);
    this.wantedSince = joinsSince ?? now();
    this.wokenAt = undefined;
    this.finishedAs = undefined;
    exits.listeners.set(name, this);
    exits.sleepers.delete(name);
    const warn = (detail: string): void => slot.process?.report({ type: 'warning', detail });
    const lease: Lease = (this.lease = new Lease(bus, this.membership, bus.channel('global', name), {
      won: () => {
        if (this.lease !== lease) return;
        const take = (): void => {
          this.confirming = false;
          if (!this.here) return;
          bus.listen('global', name, (envelope) => this.serve(envelope));
          if (slot.live instanceof Standby) this.move(slot.live);
        };
        if ((this.confirming = slot.live instanceof Standby)) void bus.settled().then(take);
        else take();
      },
      losing: () => {
        if (this.lease !== lease) return;
        warn('Stopping: its lease could not be renewed.');
        this.move(slot.live);
      },
      lost: () => {
        if (this.lease !== lease) return void exits.release(name);
        this.ignore();
        const { live } = slot;
        if (!live || live instanceof Standby) return;
        warn('Killed: its lease has run out, or another node has it.');
        for (const process of withAllBelow(live)) process.kill({ handover: process === live });
      },
    }));
    await (joinsSince === undefined ? exits.wantedAgain(name) : exits.released);
    if (this.lease === lease) await lease.begin();
    if (this.lease !== lease || lease.held) return;
    if (joinsSince !== undefined) exits.ask();
    await this.untilHolderAnswers(HOLDER_WAIT_MS[isDeclared(slot) ? 'declared' : 'dynamic']);
  }

  /** A node that has only just won does not listen yet, and whoever started the child here may call it at once. */
  private async untilHolderAnswers(ms: number): Promise<void> {
    const [until, answered] = [now() + ms, deferred()];
    let over = false;
    const end = (): void => ((over = true), answered.resolve());
    for (let wait = FIRST_PROBE_MS; !over && this.bidding && now() < until; wait *= 2) {
      this.calls.probe(this.name, until - now()).then(end, end);
      await waitAtMost(wait, answered.promise);
    }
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
    this.runs++;
    return make();
  }

  exited(process: Process): void {
    if (!(process instanceof Standby)) this.exits.exited(this.name, process.ending?.reason ?? NORMAL);
  }

  finished(reason: ExitReason): void {
    // One that has given up may do better on another node.
    if (!this.here || this.slot.process instanceof Standby || (reason.type === 'shutdown' && 'error' in reason)) return;
    this.exits.finished(this.name, reason.type, isDeclared(this.slot) ? this.stopBidding() : undefined);
    this.sleep();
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
    this.sleep();
    live?.stop({ type }, { afterStart: true });
  }

  /** If another node starts it again, so does this one, or nobody would stand by. */
  private sleep(): void {
    const { slot } = this;
    const wake = async (): Promise<void> => {
      this.wokenAt = now();
      // The word that it had finished may have come in the same read, and its supervisor must act on that first.
      await Promise.resolve(slot.process?.gone()).then(() => nextTurn());
      await (slot.parent?.live as Supervisor | undefined)?.restartChild(slot.id).catch(() => {});
      this.wokenAt = undefined;
    };
    if (isDeclared(slot)) this.exits.sleepers.set(this.name, wake);
  }

  private stopBidding(): Lease | undefined {
    const { lease, exits, name } = this;
    this.lease = undefined;
    if (lease) this.ignore();
    if (exits.listeners.get(name) === this) exits.listeners.delete(name);
    return lease;
  }

  private ignore(): void {
    this.bus.ignore(this.bus.channel('global', this.name));
  }

  private move(process: Process | undefined): void {
    process?.stop(SHUTDOWN, { restarting: true, discard: true, handover: true });
  }

  private serve(envelope: Envelope): void {
    const { slot, calls } = this;
    const { live } = slot;
    if (!isWatch(envelope.verb, envelope.note)) return void (this.here && serveGlobal(slot, calls, envelope));
    calls.serve(envelope, () => ({ phase: live?.phase ?? 'stopped', run: `${this.node} ${this.runs}` }));
  }
}

/** Parents first, so that none restarts a child. */
function withAllBelow(process: Process): Process[] {
  return [process, ...[...process.children()].flatMap(({ live }) => (live ? withAllBelow(live) : []))];
}
