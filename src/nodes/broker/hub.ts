import { createServer, type Server, type Socket } from 'node:net';
import { describe } from '../../base/errors.js';
import { unowned } from '../../base/owners.js';
import { immediate } from '../../base/turns.js';
import { listenPrivately, removeSocket } from './address.js';
import { bodyOf, decodeClaim, encodeFrame, FrameReader, Kind, kindOf, nameOf, NO_BODY } from './frames.js';
import { Leases } from './leases.js';
import { Outbox } from './outbox.js';

/** Bytes that may wait for one node. Past it, the node is disconnected, since waiting for it would delay the others. */
export const MAX_WAITING = 32 * 2 ** 20;
/** A read of this size has probably left more in the socket. */
const FULL_READ = 64 * 1024;

const DONE = encodeFrame(Kind.reply, '', NO_BODY);
const GRANTED = encodeFrame(Kind.reply, '', Uint8Array.of(1));
const DENIED = encodeFrame(Kind.reply, '', Uint8Array.of(0));

export interface HubOptions {
  /** Something for the log: a node was disconnected, or could not be accepted. */
  warn?(detail: string): void;
  /** Answers a connection's `ask`, in order with its publishes. What it publishes arrives before the answer. */
  answer?(question: Buffer): Uint8Array;
}

export interface HubStatus {
  readonly connections: number;
  readonly channels: number;
  readonly leases: number;
  /** Bytes that wait for the node that is furthest behind. */
  readonly waiting: number;
}

/** One node's connection. */
interface Peer {
  readonly socket: Socket;
  readonly outbox: Outbox;
  readonly channels: Set<string>;
}

/** The primary's end of the embedded broker: passes messages between the nodes, and holds their leases. */
export class Hub {
  private readonly peers = new Set<Peer>();
  private readonly subscribers = new Map<string, Set<Peer>>();
  private readonly leases = new Leases();
  /** Where it listens, if it was opened. */
  path = '';
  private server: Server | undefined;

  static open(options: HubOptions = {}): Promise<Hub> {
    return unowned(async () => {
      const [hub, server] = [new Hub(options), createServer()];
      hub.path = await listenPrivately(server);
      hub.server = server.on('connection', (socket) => hub.accept(socket));
      server.on('error', (error) => options.warn?.(`A node could not connect to the primary (${describe(error)}).`));
      return hub;
    });
  }

  /** One that does not listen has only the sockets that it is given. */
  constructor(private readonly options: HubOptions) {}

  /** Delivers to every subscriber. */
  publish(channel: string, data: Uint8Array): void {
    this.deliver(channel, encodeFrame(Kind.publish, channel, data));
  }

  status(): HubStatus {
    const waiting = Math.max(0, ...Array.from(this.peers, ({ outbox }) => outbox.size));
    return { connections: this.peers.size, channels: this.subscribers.size, leases: this.leases.size, waiting };
  }

  /** At once: what has yet to be written is lost. */
  close(): void {
    if (this.server) removeSocket(this.path);
    this.server?.close();
    for (const peer of this.peers) this.drop(peer);
  }

  accept(socket: Socket): void {
    const peer: Peer = { socket, outbox: new Outbox(socket), channels: new Set() };
    const reader = new FrameReader((frame) => this.receive(peer, frame));
    this.peers.add(peer);
    socket.on('error', () => {}).on('close', () => this.drop(peer));
    socket.on('data', (chunk: Buffer) => {
      try {
        reader.push(chunk);
      } catch (error) {
        this.drop(peer, `The primary closed a connection that sent it garbage (${describe(error)}).`);
      }
      if (chunk.length < FULL_READ) return;
      // In one turn Node reads up to 2 MB from a socket, but writes only what the system's buffer takes. Without
      // this pause, a burst would pile up here even for a subscriber that keeps up.
      socket.pause();
      immediate(() => socket.resume());
    });
  }

  private receive(peer: Peer, frame: Buffer): void {
    // It may have been dropped earlier in the same chunk.
    if (peer.socket.destroyed) return;
    const name = nameOf(frame);
    switch (kindOf(frame)) {
      case Kind.publish:
        return this.deliver(name, frame, peer);
      case Kind.subscribe:
        return this.subscribe(peer, name);
      case Kind.unsubscribe:
        return this.unsubscribe(peer, name);
      case Kind.flush:
        return this.send(peer, DONE);
      case Kind.claim: {
        const { holder, ttl } = decodeClaim(bodyOf(frame));
        return this.send(peer, this.leases.claim(name, holder, ttl) ? GRANTED : DENIED);
      }
      case Kind.release:
        this.leases.release(name, bodyOf(frame).toString());
        return this.send(peer, DONE);
      case Kind.ask:
        return this.send(peer, this.answer(bodyOf(frame)));
      case Kind.reply:
      case Kind.failure:
        throw new TypeError('the primary asked nothing');
    }
  }

  private answer(question: Buffer): Buffer {
    try {
      if (!this.options.answer) throw new Error('The primary answers no questions.');
      // A copy, so that whoever keeps it does not pin the whole chunk.
      return encodeFrame(Kind.reply, '', this.options.answer(Buffer.from(question)));
    } catch (error) {
      return encodeFrame(Kind.failure, '', Buffer.from(describe(error)));
    }
  }

  private subscribe(peer: Peer, channel: string): void {
    peer.channels.add(channel);
    this.subscribers.set(channel, (this.subscribers.get(channel) ?? new Set<Peer>()).add(peer));
  }

  private unsubscribe(peer: Peer, channel: string): void {
    peer.channels.delete(channel);
    const peers = this.subscribers.get(channel);
    if (peers?.delete(peer) && peers.size === 0) this.subscribers.delete(channel);
  }

  private deliver(channel: string, frame: Buffer, sender?: Peer): void {
    const peers = this.subscribers.get(channel);
    if (peers) for (const peer of peers) if (peer !== sender) this.send(peer, frame);
  }

  private send(peer: Peer, frame: Buffer): void {
    if (peer.outbox.size + frame.length <= MAX_WAITING) return peer.outbox.send(frame);
    const detail =
      `A node fell ${MAX_WAITING / 2 ** 20} MB behind, so the primary disconnected it, and it misses those messages. ` +
      'Look for what blocks its event loop, or publish less.';
    this.drop(peer, detail);
  }

  private drop(peer: Peer, warning?: string): void {
    if (!this.peers.delete(peer)) return;
    for (const channel of peer.channels) this.unsubscribe(peer, channel);
    peer.socket.destroy();
    if (warning) this.options.warn?.(warning);
  }
}
