import { backoffDelay } from '../base/backoff.js';
import { now } from '../base/clock.js';
import { describe, isA, SockvisorError } from '../base/errors.js';
import type { HandlerRuntime } from '../handler/runtime.js';
import { SHUTDOWN, isOwnFailure } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import type { Remote, Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Bus } from './bus.js';
import { isWatch, type Envelope } from './envelope.js';
import { Lease } from './lease.js';
import type { Membership } from './membership.js';
import { globalName } from './node-report.js';
import type { RemoteCalls } from './remote-calls.js';
import { Standby } from './standby.js';

const STATUS_TIMEOUT_MS = 2000;
/** How long a holder keeps another node's call open. The caller has a timeout of its own. */
const CALL_TIMEOUT_MS = 600_000;
const MAX_START_DELAY_MS = 30_000;

/** A child that runs on one node at a time. On the others, its place is kept by a `Standby`. */
export class GlobalChild implements Remote {
  private lease: Lease | undefined;
  private ended: Promise<void> = Promise.resolve();
  private readonly name: string;
  readonly node: string;
  private failedStarts = { count: 0, lastAt: -Infinity };

  constructor(
    private readonly slot: Slot,
    private readonly bus: Bus,
    private readonly membership: Membership,
    private readonly calls: RemoteCalls,
  ) {
    this.name = globalName(slot);
    this.node = bus.node;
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
    const { bus, name, slot } = this;
    await this.ended;
    if (this.lease) return;
    const warn = (detail: string): void => slot.process?.report({ type: 'warning', detail });
    this.lease = new Lease(bus, this.membership, bus.channel('global', name), {
      won: () => {
        bus.listen('global', name, (envelope) => this.serve(envelope));
        if (slot.live instanceof Standby) this.move(slot.live);
      },
      losing: () => {
        warn('Stopping: its lease could not be renewed.');
        this.move(slot.live);
      },
      lost: () => {
        bus.ignore(bus.channel('global', name));
        const { live } = slot;
        if (!live || live instanceof Standby) return;
        warn('Killed: its lease has run out, or another node has it.');
        for (const process of withAllBelow(live)) process.kill({ handover: process === live });
      },
    });
    await this.lease.begin();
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
    const { lease, slot, bus } = this;
    this.lease = undefined;
    if (!lease) return this.ended;
    bus.ignore(bus.channel('global', this.name));
    return (this.ended = Promise.resolve(slot.process?.gone()).then(() => lease.end()));
  }

  cast(message: unknown): boolean {
    return this.bus.post('global', this.name, 'cast', message);
  }

  send(data: unknown, options: object | undefined): boolean {
    return this.bus.post('global', this.name, 'send', data, JSON.stringify(options ?? {}));
  }

  call(request: unknown, timeout: number): Promise<unknown> {
    return this.calls.ask(this.name, 'call', request, timeout);
  }

  /** `undefined` if no node answers. */
  status(): Promise<Status | undefined> {
    return this.calls.ask(this.name, 'status', '', STATUS_TIMEOUT_MS).then(
      (status) => status as Status,
      () => undefined,
    );
  }

  standBy(runtime: Runtime, parent: Process | undefined): Process {
    return new Standby(runtime, this.slot, parent);
  }

  private move(process: Process | undefined): void {
    process?.stop(SHUTDOWN, { restarting: true, discard: true, handover: true });
  }

  private serve(envelope: Envelope): unknown {
    const { verb, note, data } = envelope;
    if (isWatch(verb, note)) return this.calls.serve(envelope, () => ({ phase: this.slot.live?.phase ?? 'stopped' }));
    const ref = this.here
      ? (this.slot.process?.runtime as HandlerRuntime | undefined)?.app.ref(this.slot.path)
      : undefined;
    if (!ref) return undefined;
    if (verb === 'cast') return ref.cast(data);
    if (verb === 'send') return ref.send(data, JSON.parse(note) as object);
    if (verb === 'status') return this.calls.serve(envelope, () => ref.status());
    if (verb === 'call') return this.calls.serve(envelope, () => ref.call(data, { timeout: CALL_TIMEOUT_MS }));
    throw new TypeError(`a global child takes no ${verb}`);
  }
}

/** Parents first, so that none restarts a child. */
function withAllBelow(process: Process): Process[] {
  return [process, ...[...process.children()].flatMap(({ live }) => (live ? withAllBelow(live) : []))];
}
