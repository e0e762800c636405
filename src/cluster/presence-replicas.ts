import { Calls, type Call } from '../base/calls.js';
import { ownTimer } from '../base/clock.js';
import { OneAtATime } from '../base/one-at-a-time.js';
import { unowned } from '../base/owners.js';
import type { Directory } from '../rooms/presence/directory.js';
import type { Bus } from './bus.js';
import type { Membership } from './membership.js';
import { parseNews, type Question } from './presence-protocol.js';
import { Replica } from './presence-replica.js';

/** In each tick, a node that is out of step is asked for its state once. */
const TICKS_A_LEASE = 10;
const ROLL_CALL_TIMEOUT_MS = 1000;

interface RollCall {
  readonly call: Call;
  /** As the other nodes know it. */
  readonly label: string;
  readonly awaited: Set<string>;
  readonly answered: Set<string>;
}

/** The other nodes' entries. A node makes this when it is first asked who is present, and from then on hears them all. */
export class Replicas {
  /** Resolves after the first roll call. */
  readonly heardAll: Promise<void>;
  private readonly byNode = new Map<string, Replica>();
  /** Those that missed a roll call, such as nodes of a release with no presence. None is waited for until it speaks. */
  private mute = new Set<string>();
  /** Those that have been asked for their state in this tick. */
  private readonly asked = new Set<string>();
  private rollCall: RollCall | undefined;
  private readonly calls = new Calls();
  private readonly rollCalls = new OneAtATime();
  private readonly ticking: NodeJS.Timeout;

  constructor(
    private readonly bus: Bus,
    private readonly membership: Membership,
    private readonly directory: Directory,
  ) {
    bus.listenRaw(bus.channel('presence', 'news'), (bytes) => this.hear(bytes));
    membership.onGone.add((node) => this.remove(node));
    bus.onOpen.add(() => void this.refresh());
    this.ticking = ownTimer(() => this.tick(), bus.leaseTime / TICKS_A_LEASE).unref();
    this.heardAll = this.refresh();
  }

  /** Resolves once it has what every node that answers had at the call. Callers share a roll call. */
  refresh(): Promise<void> {
    return unowned(() => this.rollCalls.share(() => this.callRoll()));
  }

  private remove(node: string): void {
    this.byNode.get(node)?.drop();
    this.byNode.delete(node);
    this.excuse(node);
  }

  close(): void {
    clearTimeout(this.ticking);
    this.calls.resolve();
  }

  private ask(question: Question): boolean {
    return this.bus.postUncounted(this.bus.channel('presence', 'questions'), Buffer.from(JSON.stringify(question)));
  }

  private async callRoll(): Promise<void> {
    const { bus } = this;
    const [awaited, answered] = [new Set<string>(), new Set<string>()];
    const send = async (call: Call): Promise<void> => {
      const label = `${bus.node} ${call.id}`;
      this.rollCall = { call, label, awaited, answered };
      // The subscription first.
      if (call.id === 1) await bus.settled();
      const peers = await this.membership.heardFrom();
      this.mute = new Set(peers.filter((node) => this.mute.has(node)));
      for (const node of peers) if (!this.mute.has(node)) awaited.add(node);
      if (!bus.usable || !this.ask({ type: 'call', call: label }) || awaited.size === 0) call.resolve();
    };
    await this.calls.wait((call) => void send(call), { timeout: ROLL_CALL_TIMEOUT_MS }).catch(() => {});
    this.rollCall = undefined;
    if (bus.usable) for (const node of awaited) if (!answered.has(node)) this.mute.add(node);
  }

  private hear(bytes: Uint8Array): void {
    const news = parseNews(bytes);
    const { node, type } = news;
    if (node === this.bus.node) return;
    if (type === 'leave') return this.remove(node);
    if (type !== 'changes' && type !== 'state' && type !== 'beat') return;
    if (!this.membership.heard(node)) return;
    const replica = this.byNode.get(node) ?? new Replica(this.directory);
    this.byNode.set(node, replica);
    this.mute.delete(node);
    replica.hear(news);
    if (replica.needsState) this.askForState(node);
    else if (replica.inStep) this.asked.delete(node);
    const { rollCall } = this;
    if (rollCall && type === 'beat' && news.calls.includes(rollCall.label)) rollCall.answered.add(node);
    if (replica.inStep && rollCall?.answered.has(node)) this.excuse(node);
  }

  private excuse(node: string): void {
    const { rollCall } = this;
    if (rollCall?.awaited.delete(node) && rollCall.awaited.size === 0) rollCall.call.resolve();
  }

  private askForState(node: string): void {
    if (!this.asked.has(node) && this.ask({ type: 'ask', of: node })) this.asked.add(node);
  }

  private tick(): void {
    this.asked.clear();
    for (const [node, replica] of this.byNode) {
      replica.tick();
      if (replica.needsState) this.askForState(node);
    }
    this.ticking.refresh();
  }
}
