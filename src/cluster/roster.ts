// Nodes tell each other who they are, in JSON: `{ type, id, report }`. A type that is not known is passed over,
// so that a later release can add one.
import { now, schedule, waitAtMost } from '../base/clock.js';
import { isObject } from '../base/options.js';
import type { Bus } from './bus.js';
import { boundedReport, isCount, listingOf, type NodeListing, type NodeReport } from './node-report.js';

const BEAT = 2000;
const ANSWER_WITHIN = 1000;
const FORGET_AFTER = 300_000;
const MAX_NODES = 1000;
const MAX_MESSAGE = 128 * 1024;

/** What the roster needs to know of its own node. */
export interface OwnNode {
  report(): NodeReport;
  connectionsOf(user: string): number;
}

interface Peer {
  /** Unset once it has left. The entry stays, since an answer on another channel may arrive after the leave. */
  readonly report: NodeReport | undefined;
  readonly heardAt: number;
}

interface RollCall {
  /** The connections of the user in question, on each node that has answered. */
  readonly answers: Map<string, number>;
  readonly finish: () => void;
}

/** The other nodes of the app. Beats say who there is, and a roll call says who is answering now. */
export class Roster {
  /** The longest unheard first. */
  private readonly peers = new Map<string, Peer>();
  private readonly rollCalls = new Map<unknown, RollCall>();
  private lastCall = 0;
  private cancelBeat = (): void => {};
  private left = false;

  constructor(
    private readonly bus: Bus,
    private readonly own: OwnNode,
  ) {
    for (const name of ['all', bus.node]) bus.listenRaw(bus.channel('roster', name), (bytes) => this.hear(bytes));
    // With no number: the answers only fill the roster.
    bus.onOpen.add(() => this.say('all', 'call'));
  }

  begin(): void {
    this.cancelBeat = schedule(BEAT, () => {
      this.forget();
      this.say('all', 'beat');
      this.begin();
    });
  }

  leave(): void {
    this.say('all', 'leave');
    this.left = true;
    this.cancelBeat();
    for (const { finish } of this.rollCalls.values()) finish();
  }

  /** The ids of the nodes that have been heard of late. */
  alive(): string[] {
    return [...this.peers].flatMap(([id, { report, heardAt }]) => (report && now() - heardAt < 3 * BEAT ? id : []));
  }

  remove(id: string): void {
    this.remember(id, undefined);
  }

  /** This node, and then the others by name. It never rejects. */
  async list(user: string | undefined): Promise<NodeListing[]> {
    const { bus, own } = this;
    this.forget();
    const answers = await this.callRoll(user);
    const ofUser = (count: number | null): object => (user === undefined ? {} : { userConnections: count });
    const others = [...this.peers].flatMap(([id, { report, heardAt }]): NodeListing[] => {
      if (!report) return [];
      const silence = answers.has(id) ? {} : { state: 'silent' as const, lastHeard: Math.round(now() - heardAt) };
      return [{ ...listingOf(id, report), ...silence, ...ofUser(answers.get(id) ?? null) }];
    });
    const self: NodeListing = {
      ...listingOf(bus.node, own.report()),
      self: true,
      ...(!bus.usable && { state: 'cut off' }),
      ...ofUser(user === undefined ? 0 : own.connectionsOf(user)),
    };
    return [self, ...others.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))];
  }

  private async callRoll(user: string | undefined): Promise<Map<string, number>> {
    const [call, answers] = [++this.lastCall, new Map<string, number>()];
    const finished = new Promise<void>((finish) => this.rollCalls.set(call, { answers, finish }));
    // A node that knows of no other waits it out, since it may have only just connected.
    if (this.bus.usable && this.say('all', 'call', { call, user })) await waitAtMost(ANSWER_WITHIN, finished);
    this.rollCalls.delete(call);
    return answers;
  }

  private say(to: string, type: 'beat' | 'call' | 'answer' | 'leave', more?: object): boolean {
    const { bus } = this;
    if (this.left || !bus.session) return false;
    const message = JSON.stringify({ type, id: bus.node, report: this.own.report(), ...more });
    return bus.postAside(bus.channel('roster', to), Buffer.from(message));
  }

  private hear(bytes: Uint8Array): void {
    const message: unknown = bytes.length > MAX_MESSAGE ? undefined : JSON.parse(new TextDecoder().decode(bytes));
    if (!isObject(message) || typeof message.id !== 'string' || !/^[\da-f]{16}$/.test(message.id)) {
      throw new TypeError('it is not from a node');
    }
    const { type, id, call, user, userConnections } = message;
    if (id === this.bus.node || (type !== 'beat' && type !== 'call' && type !== 'answer' && type !== 'leave')) return;
    this.remember(id, type === 'leave' ? undefined : boundedReport(message.report));
    if (type === 'call') {
      const found = typeof user === 'string' ? this.own.connectionsOf(user) : 0;
      this.say(id, 'answer', isCount(call) ? { call, userConnections: found } : {});
    }
    if (type === 'answer' && isCount(userConnections)) this.rollCalls.get(call)?.answers.set(id, userConnections);
    for (const { answers, finish } of this.rollCalls.values()) {
      if ([...this.peers].every(([peer, { report }]) => !report || answers.has(peer))) finish();
    }
  }

  private remember(id: string, report: NodeReport | undefined): void {
    const known = this.peers.get(id);
    if (known && !known.report) return;
    this.peers.delete(id);
    this.peers.set(id, { report, heardAt: now() });
    this.forget();
  }

  private forget(): void {
    for (const [id, { heardAt }] of this.peers) {
      if (this.peers.size <= MAX_NODES && now() - heardAt < FORGET_AFTER) return;
      this.peers.delete(id);
    }
  }
}
