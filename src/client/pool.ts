import { createHash } from 'node:crypto';
import type { ClientSpec } from '../public/client.js';
import type { SendOptions, Subscription } from '../public/conn.js';
import type { Routing } from '../public/refs.js';
import type { PoolSpec } from '../public/pool.js';
import { Calls } from '../base/calls.js';
import { SockvisorError } from '../base/errors.js';
import { immediate, microtask, nextTurn } from '../base/turns.js';
import type { Code } from '../process/code.js';
import { exitedError, SHUTDOWN, type ExitReason } from '../process/exit.js';
import type { Process } from '../process/process.js';
import type { Runtime } from '../process/runtime.js';
import { Slot } from '../process/slot.js';
import type { Status } from '../process/status.js';
import { Supervisor, type Child } from '../supervision/supervisor.js';
import { Checkouts, clientAt, isLeaving } from './checkouts.js';
import type { Client } from './client.js';
import { keptAt } from './kept.js';
import { keptCopy } from './subscriptions.js';

const keysAt = (slot: Slot): Map<string, Subscription> => keptAt(slot).subscriptions;

/** A supervisor of like clients, which picks one of them for each send. */
export class Pool extends Supervisor {
  override readonly standsForChildren = true;
  readonly spec: PoolSpec;
  private readonly checkouts: Checkouts = new Checkouts(this);
  /** The members that are not overflow. */
  regulars: readonly Slot[] = [];
  private readonly code: Code;
  private readonly awaitingOpen = new Calls();
  private turn = 0;
  private extrasAdded = 0;

  constructor(runtime: Runtime, slot: Slot, parent: Process | undefined) {
    super(runtime, slot, parent);
    this.spec = slot.spec as PoolSpec;
    this.code = slot.code as Code;
    this.policy.maxRestarts = this.spec.maxRestarts ?? 3 * this.spec.size;
  }

  get connected(): boolean {
    return this.regulars.some((slot) => clientAt(slot)?.connected);
  }

  /** The member for a key, whether or not it is up, so that a key keeps its order. Else the next in turn. */
  pick(key: string | number | undefined): Client | undefined {
    const { regulars, checkouts } = this;
    const free = (slot: Slot | undefined): Client | undefined =>
      slot && !checkouts.out.has(slot) && !isLeaving(slot) ? clientAt(slot) : undefined;
    if (key !== undefined) {
      return free(regulars[createHash('sha1').update(String(key)).digest().readUInt32BE() % regulars.length]);
    }
    let offline: Client | undefined;
    for (let tried = 0; tried < regulars.length; tried++) {
      const member = free(regulars[this.turn++ % regulars.length]);
      if (member?.connected) return member;
      offline ??= member;
    }
    // All are down. One of them may queue it, and the next message goes to another.
    this.turn++;
    return offline;
  }

  /** Resolves once every member has a link. */
  async whenOpen(timeout: number): Promise<void> {
    if (this.ending) throw exitedError(this.path, this.ending.reason);
    const late = (): string => `${this.path}: not every member had a link within ${timeout} ms. Check their status.`;
    if (!this.allOpen) await this.awaitingOpen.wait(() => {}, { timeout, late });
  }

  checkout<Result>(use: (member: Client) => Result, timeout: number): Promise<Awaited<Result>> {
    return this.ending
      ? Promise.reject(exitedError(this.path, this.ending.reason))
      : this.checkouts.checkout(use, timeout);
  }

  async drained(): Promise<boolean> {
    const members = [...this.children()].flatMap(({ live }) => (live as Client | undefined) ?? []);
    const waits = members
      .filter((member) => member.connected || member.buffered(false) > 0)
      .map((member) => member.drained(false));
    return waits.length > 0 ? (await Promise.all(waits)).every(Boolean) : nextTurn(false);
  }

  reconnect(code?: number, reason?: string): void {
    for (const slot of this.regulars) clientAt(slot)?.reconnect(code, reason);
  }

  subscribe(key: string, subscription: Subscription): void {
    const slot = this.regulars.find((each) => keysAt(each).has(key)) ?? this.leastSubscribed();
    if (!slot) {
      const message = `${this.path} has no room for the subscription '${key}'. Raise size or maxSubscriptions.`;
      throw new SockvisorError('POOL_FULL', message);
    }
    if (slot.live) (slot.live as Client).subscribe(key, subscription);
    else keysAt(slot).set(key, keptCopy(subscription));
  }

  unsubscribe(key: string): void {
    for (const slot of this.regulars) {
      if (slot.live) (slot.live as Client).unsubscribe(key);
      else keysAt(slot).delete(key);
    }
  }

  addExtra(): Slot {
    const spec = {
      ...this.memberSpec(`overflow-${++this.extrasAdded}`),
      restart: 'temporary' as const,
      waitForOpen: false,
    };
    const child = this.add(new Slot(spec, this.slot));
    // Later, so that the caller has the slot in hand before its process can exit.
    microtask(() => void this.launch(child).catch(() => this.remove(child)));
    return child.slot;
  }

  /** A member has a link, and its `open` has returned. */
  memberReady(slot: Slot): void {
    this.checkouts.offer(slot);
    if (this.awaitingOpen.size > 0 && this.allOpen) this.awaitingOpen.resolve();
  }

  override childExited(process: Process, reason: ExitReason): void {
    super.childExited(process, reason);
    // A turn later, or an overflow member whose `init` throws would be replaced without pause.
    immediate(() => this.checkouts.exited(process.slot));
  }

  override send(data: unknown, options: (SendOptions & Routing) | undefined): boolean {
    return this.pick(options?.key)?.send(data, options) ?? false;
  }

  /** To every member. */
  override cast(message: unknown): boolean {
    for (const slot of this.children()) slot.live?.cast(message);
    return !this.ending;
  }

  /** To the next member in turn. */
  override async call(request: unknown, timeout: number): Promise<unknown> {
    const member = this.pick(undefined);
    if (!member) throw this.noMember();
    return member.call(request, timeout);
  }

  noMember(): SockvisorError {
    return new SockvisorError(
      'NOT_CONNECTED',
      `${this.path} has no member that is running and not checked out. Try again later.`,
    );
  }

  override status(): Status {
    return {
      ...super.status(),
      version: this.code.version,
      versions: this.code.versions(),
      connected: this.connected,
      subscriptions: this.regulars.flatMap((slot) => [...keysAt(slot).keys()]),
      checkedOut: this.checkouts.out.size,
      waiting: this.checkouts.waiting,
    };
  }

  protected override async setUp(): Promise<void> {
    const members = this.declare(Array.from({ length: this.spec.size }, (_, index) => this.memberSpec(String(index))));
    this.regulars = members.map(({ slot }) => slot);
    await Promise.all(members.map((member) => this.launch(member)));
  }

  protected override admit(): void {
    throw this.unsupported('startChild');
  }

  protected override add(slot: Slot): Child {
    slot.code = this.code;
    return super.add(slot);
  }

  /** A member that is down for good hands its subscriptions to those with room. */
  protected override keepDown(child: Child): void {
    super.keepDown(child);
    for (const [key, subscription] of this.regulars.includes(child.slot) ? keysAt(child.slot) : []) {
      const successor = this.leastSubscribed()?.live as Client | undefined;
      if (!successor) return;
      keysAt(child.slot).delete(key);
      keysAt(successor.slot).set(key, subscription);
      const { outgoing } = successor;
      outgoing.guarded(() => outgoing.sendChange(key, outgoing.fix(subscription)));
    }
  }

  protected override onStop(): void {
    super.onStop();
    const error = exitedError(this.path, this.ending?.reason ?? SHUTDOWN);
    this.checkouts.fail(error);
    this.awaitingOpen.reject(error);
  }

  protected override terminate(): Promise<void> {
    return this.stopChildrenTogether();
  }

  private get allOpen(): boolean {
    return this.regulars.length > 0 && this.regulars.every((slot) => clientAt(slot)?.outgoing.flowing);
  }

  private leastSubscribed(): Slot | undefined {
    const { maxSubscriptions = Infinity } = this.spec;
    const open = this.regulars.filter((slot) => keysAt(slot).size < maxSubscriptions);
    const load = (slot: Slot): number => keysAt(slot).size + (slot.live ? 0 : Number.MAX_SAFE_INTEGER / 2);
    return open.reduce<Slot | undefined>((best, slot) => (best && load(best) <= load(slot) ? best : slot), undefined);
  }

  private memberSpec(id: string): ClientSpec {
    return { ...this.spec.client, kind: 'client', id, name: undefined, significant: false, global: false };
  }
}
