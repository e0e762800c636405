// Nodes tell each other who they are, in JSON: `{ type, id, report, beatMs }`. A type that is not known is passed
// over, so that a later release can add one.
import { Calls, type Call } from '../base/calls.js';
import { now, schedule, sleep } from '../base/clock.js';
import { isObject } from '../base/options.js';
import type { Rooms } from '../rooms/rooms.js';
import type { Bus } from './bus.js';
import { boundedReport, isCount, listingOf, type NodeListing, type NodeReport } from './node-report.js';

/** Also that of a release whose messages have no `beatMs`. */
const MAX_BEAT_MS = 2000;
/** A node has gone once it has been silent for this share of the lease, and has missed this many beats. */
const SILENCE = { leaseShare: 0.8, beats: 3 };
const ROLL_CALL_TIMEOUT_MS = 1000;
/** How long the other nodes have to answer the roll call on a new connection. */
const GREETING_WAIT_MS = 200;
const FORGET_AFTER_MS = 300_000;
const MAX_NODES = 1000;
const MAX_MESSAGE = 128 * 1024;

interface Peer {
  /** One that has `ended` stays known, since its messages on other channels may arrive later. */
  state: 'alive' | 'silent' | 'ended';
  report?: NodeReport;
  beatMs?: number;
  heardAt: number;
  /** Counted in ticks, so that this node's blocked event loop is not taken for the other's silence. */
  silentMs: number;
}

/** Decides which other nodes are alive, for presence, leases, global children and `sockvisor nodes` alike. */
export class Membership {
  /** Told of a node that has left, died or fallen silent. A silent one may be heard again. */
  readonly onGone = new Set<(node: string) => void>();
  /** Nodes that are certain to have died within the last lease, and may have left leases behind. */
  dead: readonly { node: string; at: number }[] = [];
  /** The longest unheard first. */
  private readonly peers = new Map<string, Peer>();
  private readonly rollCalls = new Calls();
  private readonly beatMs: number;
  private cancelTick = (): void => {};
  private greetedAt = -Infinity;
  /** Whether another node may believe that this one runs a global child. */
  private watched = false;

  constructor(
    private readonly bus: Bus,
    private readonly rooms: Rooms,
    private readonly report: () => NodeReport,
  ) {
    this.beatMs = Math.min(MAX_BEAT_MS, Math.ceil(bus.leaseTime / 5));
    for (const name of ['all', bus.node]) bus.listenRaw(bus.channel('roster', name), (bytes) => this.hear(bytes));
    // With no number: the answers only say who is there.
    bus.onOpen.add(() => ((this.greetedAt = now()), this.say('all', 'call')));
  }

  /** It ticks four times for each beat. A node that runs a global child beats twice as often, for those who watch it. */
  begin(ticks = 1): void {
    this.cancelTick = schedule(this.beatMs / 4, () => {
      this.tick(this.beatMs / 4);
      if (ticks % (this.watched ? 2 : 4) === 0) this.say('all', 'beat');
      this.begin(ticks + 1);
    });
  }

  leave(): void {
    this.say('all', 'leave');
    this.cancelTick();
    this.rollCalls.close(new Error('This node has left.'));
  }

  /** With `within`, only those whose latest word is that recent. */
  alive(within = Infinity): (Peer & { id: string })[] {
    return [...this.peers].flatMap(([id, peer]) =>
      peer.state === 'alive' && peer.silentMs <= within ? { ...peer, id } : [],
    );
  }

  /** The ids of those that are alive. Just after connecting, it first gives them time to say so. */
  async heardFrom(): Promise<string[]> {
    const left = this.greetedAt + GREETING_WAIT_MS - now();
    // And then a round trip, in case it was this node that had no time to read.
    if (left > 0) await sleep(left).then(() => this.bus.settled());
    return this.alive().map(({ id }) => id);
  }

  /** A message on any channel is a sign of life. Says `false` for a node that has ended. */
  heard(id: string, news?: Pick<Peer, 'report' | 'beatMs'>): boolean {
    const known = this.peers.get(id);
    if (known?.state === 'ended') return false;
    this.peers.delete(id);
    this.peers.set(id, { ...known, ...news, state: 'alive', heardAt: now(), silentMs: 0 });
    this.forget();
    return true;
  }

  /** The primary has seen that node's OS process end. */
  died(node: string): void {
    this.dead = [...this.dead.filter(({ at }) => now() - at < this.bus.leaseTime), { node, at: now() }];
    this.ended(node);
  }

  /** This node, and then the others by name, as they answer a roll call. It never rejects. */
  async list(user: string | undefined): Promise<NodeListing[]> {
    const { bus, rooms } = this;
    this.forget();
    const answers = await this.callRoll(user);
    const ofUser = (count: number | null): object => (user === undefined ? {} : { userConnections: count });
    const others = [...this.peers].flatMap(([id, { report, heardAt }]): NodeListing[] => {
      if (!report) return [];
      const silence = answers.has(id) ? {} : { state: 'silent' as const, lastHeard: Math.round(now() - heardAt) };
      return [{ ...listingOf(id, report), ...silence, ...ofUser(answers.get(id) ?? null) }];
    });
    const self: NodeListing = {
      ...listingOf(bus.node, this.report()),
      self: true,
      ...(!bus.usable && { state: 'cut off' }),
      ...ofUser(user === undefined ? 0 : rooms.countConnections(user)),
    };
    return [self, ...others.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))];
  }

  /** Gives the user's connections on each node that answers. A node that knows of no other waits it out. */
  private async callRoll(user: string | undefined): Promise<Map<string, number>> {
    const answers = new Map<string, number>();
    const collect = (answer: unknown): boolean => {
      if (answer) answers.set(...(answer as [string, number]));
      return [...this.peers].every(([id, { report }]) => !report || answers.has(id));
    };
    const send = (call: Call): unknown =>
      (this.bus.usable && this.say('all', 'call', { call: call.id, user })) || call.reject(undefined);
    await this.rollCalls.wait(send, { timeout: ROLL_CALL_TIMEOUT_MS, collect }).catch(() => {});
    return answers;
  }

  private say(to: string, type: 'beat' | 'call' | 'answer' | 'leave', more?: object): boolean {
    const { bus, beatMs } = this;
    if (this.rollCalls.closedBy || !bus.session) return false;
    const report = this.report();
    this.watched = report.globals.length > 0 || (this.watched && to !== 'all');
    const message = JSON.stringify({ type, id: bus.node, report, beatMs, ...more });
    return bus.postUncounted(bus.channel('roster', to), Buffer.from(message));
  }

  private hear(bytes: Uint8Array): void {
    const message: unknown = bytes.length > MAX_MESSAGE ? undefined : JSON.parse(new TextDecoder().decode(bytes));
    if (!isObject(message) || typeof message.id !== 'string' || !/^[\da-f]{16}$/.test(message.id)) {
      throw new TypeError('it is not from a node');
    }
    const { type, id, call, user, userConnections, beatMs } = message;
    if (id === this.bus.node) return;
    if (type === 'leave') return this.ended(id);
    if (type !== 'beat' && type !== 'call' && type !== 'answer') return;
    const report = boundedReport(message.report);
    this.heard(id, { report, beatMs: isCount(beatMs) ? Math.min(beatMs, MAX_BEAT_MS) : undefined });
    if (type === 'call') {
      const found = typeof user === 'string' ? this.rooms.countConnections(user) : 0;
      this.say(id, 'answer', isCount(call) ? { call, userConnections: found } : {});
    }
    if (type === 'answer' && isCount(call) && isCount(userConnections))
      this.rollCalls.answer(call, { result: [id, userConnections] });
  }

  private tick(ms: number): void {
    for (const [id, peer] of this.peers) {
      const limit = Math.max(this.bus.leaseTime * SILENCE.leaseShare, (peer.beatMs ?? MAX_BEAT_MS) * SILENCE.beats);
      if (peer.state !== 'alive' || (peer.silentMs += ms) <= limit) continue;
      peer.state = 'silent';
      this.gone(id);
    }
    this.forget();
  }

  private ended(id: string): void {
    this.peers.delete(id);
    this.peers.set(id, { state: 'ended', heardAt: now(), silentMs: 0 });
    this.forget();
    this.gone(id);
    // Each looks again at whom it waits for.
    this.rollCalls.resolve();
  }

  private forget(): void {
    for (const [id, { heardAt, state }] of this.peers) {
      if (this.peers.size <= MAX_NODES && now() - heardAt < FORGET_AFTER_MS) return;
      this.peers.delete(id);
      if (state === 'alive') this.gone(id);
    }
  }

  private gone(id: string): void {
    for (const listener of this.onGone) listener(id);
  }
}
