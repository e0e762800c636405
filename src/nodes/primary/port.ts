import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { now, ownTimer, schedule } from '../../base/clock.js';
import { bareHandleOf } from '../../base/node-internals.js';
import { Queue } from '../../base/queue.js';
import type { Place } from '../protocol.js';
import type { NodeProcess, Stage } from './node-process.js';

/** Sockets that wait for a node. More are closed. */
const MAX_WAITING = 65_536;
/** A node that was heard this recently is taken to be running. Any other is asked first. */
const RECENTLY_HEARD_MS = 5;
/** How long a socket waits for one node's answer before the next is asked too. */
const PROBE_TIMEOUT_MS = 50;
const HANDOFF_TIMEOUT_MS = 1000;
/** A start that takes longer may itself be waiting for the port. */
const STARTUP_HOLD_MS = 5000;
/** Who gets sockets: those at the first stage that any listener is in. */
const PREFERENCE: readonly Stage[] = ['serving', 'superseded', 'starting', 'stopping'];

/** One listening socket of the primary. It deals what it accepts to the nodes in turn, passing over one that is stuck. */
export class Port {
  /** The longest without a socket first. */
  readonly listeners = new Set<NodeProcess>();
  readonly opened: Promise<unknown>;
  private readonly server = createServer({ pauseOnConnect: true }, (socket) => this.accepted(socket));
  private readonly waiting = new Queue<Socket>();
  /** Each takes one socket at a time, so that a node which stops holds up at most that one. */
  private readonly busy = new Set<NodeProcess>();
  /** Nodes that have been asked, and are still expected to answer. */
  private asked = 0;
  private hasServed = false;
  /** Nodes that listen, and may not have their routes yet. Peers who were served here before wait for those. */
  private readonly early = new Set<NodeProcess>();
  private closed = false;

  constructor(
    readonly id: number,
    readonly place: Place,
    warn: (error: Error) => void,
  ) {
    const { address, port, options } = place;
    const where = port === undefined ? { path: address ?? '' } : { host: address ?? undefined, port };
    this.opened = once(this.server.listen({ ...options, ...where }), 'listening').then(() =>
      this.server.on('error', warn),
    );
  }

  get sockname(): AddressInfo | undefined {
    const bound = this.server.address();
    return bound && typeof bound === 'object' ? bound : undefined;
  }

  add(node: NodeProcess): void {
    this.listeners.add(node);
    if (!this.hasServed || node.stage !== 'starting') return;
    this.early.add(node);
    ownTimer(() => this.early.delete(node) && this.deal(), STARTUP_HOLD_MS).unref();
  }

  deal(): void {
    this.hasServed ||= [...this.listeners].some(({ stage }) => stage === 'serving');
    if (this.waiting.length <= this.asked) return;
    const all = [...this.listeners].filter((node) => node.stage !== 'starting' || !this.early.has(node));
    const stage = PREFERENCE.find((each) => all.some((node) => node.stage === each));
    for (const node of all) {
      if (this.waiting.length <= this.asked) return;
      if (node.stage === stage && !this.busy.has(node)) void this.offer(node);
    }
  }

  close(): void {
    this.closed = true;
    this.server.close();
    while (this.waiting.length > 0) this.waiting.shift()?.destroy();
  }

  private accepted(socket: Socket): void {
    socket.on('error', () => {});
    if (this.closed || this.waiting.length >= MAX_WAITING) return void socket.destroy();
    this.waiting.push(socket);
    this.deal();
  }

  private async offer(node: NodeProcess): Promise<void> {
    const { stage } = node;
    this.busy.add(node);
    this.listeners.delete(node);
    this.listeners.add(node);
    try {
      if (now() - node.heardAt > RECENTLY_HEARD_MS) await this.probe(node);
      const socket = node.stage === stage && this.listeners.has(node) ? this.waiting.shift() : undefined;
      if (socket) await this.hand(socket, node);
    } catch {
      this.listeners.delete(node);
    }
    this.busy.delete(node);
    this.deal();
  }

  private async probe(node: NodeProcess): Promise<void> {
    let expected = true;
    const giveUp = (): void => {
      if (expected) this.asked--;
      expected = false;
    };
    this.asked++;
    const cancel = schedule(PROBE_TIMEOUT_MS, () => (giveUp(), this.deal()));
    try {
      node.noteDraining(await node.link.ask('ping'));
    } finally {
      cancel();
      giveUp();
    }
  }

  /** The primary keeps its copy until the node has the socket, so that one which dies meanwhile loses nobody. */
  private async hand(socket: Socket, node: NodeProcess): Promise<void> {
    const handle = bareHandleOf(socket);
    let [taken, cancel] = [false, (): void => {}];
    // Node drops the whole message if its receiver has no descriptor to spare. An answer to a later one shows that.
    const lost = new Promise(
      (resolve) => (cancel = schedule(HANDOFF_TIMEOUT_MS, () => resolve(node.link.ask('ping')))),
    );
    try {
      taken = await Promise.race([node.link.askWith(handle, 'connection', this.id), lost.then(() => false)]);
    } finally {
      cancel();
      if (taken || this.closed) socket.destroy();
      else this.waiting.push(socket);
    }
  }
}
