import { SHUTDOWN } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Elsewhere, Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import type { Bus } from './bus.js';
import type { Envelope } from './envelope.js';
import { Lease } from './lease.js';
import type { RemoteCalls } from './remote-calls.js';
import { Standby } from './standby.js';

const STATUS_TIMEOUT = 2000;
/** How long a holder keeps another node's call open. The caller has a timeout of its own. */
const CALL_TIMEOUT = 600_000;

/** A child that runs on one node at a time. Elsewhere, its place is kept by a `Standby`. */
export class Global implements Elsewhere {
  moving = false;
  private lease: Lease | undefined;
  private ended: Promise<void> = Promise.resolve();
  private readonly name: string;

  constructor(
    private readonly slot: Slot,
    private readonly bus: Bus,
    private readonly calls: RemoteCalls,
  ) {
    this.name = slot.spec.name ?? slot.path;
  }

  get here(): boolean {
    return this.lease?.held ?? false;
  }

  get contending(): boolean {
    return this.lease !== undefined;
  }

  /** Before a start: resolves once it is known, as far as it can be, where the child is to run. */
  async contend(): Promise<void> {
    const { bus, name, slot } = this;
    await this.ended;
    if (this.lease) return;
    const warn = (detail: string): void => slot.process?.report({ type: 'warning', detail });
    this.lease = new Lease(bus, bus.channel('global', name), {
      warn,
      won: () => {
        bus.listen('global', name, (envelope) => this.serve(envelope));
        if (slot.live instanceof Standby) this.move(slot.live);
      },
      losing: () => {
        warn('Stopping: its lease could not be renewed.');
        this.move(slot.live);
      },
      lost: () => {
        bus.ignore('global', name);
        const { live } = slot;
        if (!live || live instanceof Standby) return;
        warn('Killed: its lease has run out, or another node has it.');
        this.moving ||= !live.ending;
        for (const process of withAllBelow(live)) process.kill();
      },
    });
    await this.lease.begin();
  }

  /** The child is down for good on this node, so another may have it. */
  resign(): Promise<void> {
    const { lease, slot, bus } = this;
    this.lease = undefined;
    if (!lease) return this.ended;
    bus.ignore('global', this.name);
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

  status(): Promise<Status | undefined> {
    return this.calls.ask(this.name, 'status', '', STATUS_TIMEOUT).then(
      (status) => status as Status,
      () => undefined,
    );
  }

  get node(): string {
    return this.bus.node;
  }

  private move(process: Process | undefined): void {
    if (!process || process.ending) return;
    this.moving = true;
    process.stop(SHUTDOWN, { restarting: true, discard: true });
  }

  private serve(envelope: Envelope): unknown {
    const { verb, note, data } = envelope;
    const ref = this.here ? this.slot.process?.runtime.app.ref(this.slot.path) : undefined;
    if (!ref) return undefined;
    if (verb === 'cast') return ref.cast(data);
    if (verb === 'send') return ref.send(data, JSON.parse(note) as object);
    if (verb === 'status') return this.calls.answer(envelope, () => ref.status());
    if (verb === 'call') return this.calls.answer(envelope, () => ref.call(data, { timeout: CALL_TIMEOUT }));
    throw new TypeError(`a global child takes no ${verb}`);
  }
}

/** Parents first, so that none restarts a child. */
function withAllBelow(process: Process): Process[] {
  return [process, ...[...process.children()].flatMap(({ live }) => (live ? withAllBelow(live) : []))];
}
