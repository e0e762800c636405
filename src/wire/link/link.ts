import { isAscii } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { now, ownTimer } from '../../base/clock.js';
import { shareReads } from '../../base/node-internals.js';
import { runAfresh, runAs } from '../../base/owners.js';
import { immediate, microtask } from '../../base/turns.js';
import {
  CLOSE_CODES,
  closeForError,
  closePayload,
  fitReason,
  legalCode,
  tooBig,
  type CloseCause,
  type CloseInfo,
} from '../close.js';
import type { RawMessage } from '../codec.js';
import type { DeflateTerms } from '../deflate.js';
import { PING, sizeOf, type Payload } from '../frame.js';
import type { Encoded } from '../message.js';
import { copyOf } from '../long-buffers.js';
import { CloseDeadlines } from './close-deadlines.js';
import { Compressor } from './compressor.js';
import { Waiting } from './entries.js';
import { Heartbeat, type HeartbeatOptions } from './heartbeat.js';
import { failureOf } from './http2.js';
import type { OutgoingStream } from './outgoing-stream.js';
import { BACKLOG, Reader } from './reader.js';
import type { SendQueue } from './send-queue.js';
import type { Transport, TransportOwner } from './transport.js';
import { Writer, type Flush, type WriterOptions } from './writer.js';

export interface LinkOptions extends WriterOptions {
  readonly maxMessageSize: number;
  readonly closeTimeout: number;
  readonly heartbeat: Required<HeartbeatOptions> | false;
}

/** A socket whose opening handshake is done. */
export interface Upgraded {
  readonly socket: Duplex;
  /** What was read beyond the handshake. */
  readonly head: Buffer;
  readonly deflate: DeflateTerms | undefined;
}

const flushFor = (cause: CloseCause): Flush => (cause === 'local' || cause === 'shutdown' ? 'all' : 'messages');

const LINK = Symbol('link');
type Linked = Duplex & { [LINK]: Link };

// Shared by every socket, so that a connection costs no closures.
function onData(this: Linked, chunk: Buffer): void {
  this[LINK].received(chunk);
}

/** Stands in for `onData`. While the socket is paused, or has another listener, it works as a stream, with copies. */
function onSharedRead(this: Linked, length: number, bytes: Buffer): boolean {
  const direct = this.readableFlowing && this.readableLength === 0 && this.listenerCount('data') === 1;
  if (direct) this[LINK].receivedLent(bytes, length);
  return direct || this.push(copyOf(bytes, 0, length));
}

function onEnd(this: Linked): void {
  this[LINK].reader.read(null);
}

function onClose(this: Linked): void {
  this[LINK].socketClosed();
}

function onError(this: Linked, error: Error & { code?: string }): void {
  this[LINK].failure ??= failureOf(this, error);
  this.destroy();
}

/** The transport of one WebSocket over any duplex stream: TCP, TLS, HTTP/2, or `drive`'s socket in memory. */
export class Link implements Transport {
  readonly socket: Duplex;
  readonly writer: Writer;
  readonly reader: Reader;
  closing: CloseInfo | undefined = undefined;
  closed = false;
  heard = false;
  frames = 0;
  /** When the latest chunk came. */
  private readAt = 0;
  failure: string | undefined = undefined;
  /** Whether the peer has sent its last frame, or one after which the rest can't be parsed. */
  private peerDone = false;
  /** How the peer closed, until that has been answered. */
  private verdict: CloseInfo | undefined = undefined;
  /** Whether its close code would tell the peer that it has everything. */
  private promisedAll = false;
  private readonly compressor: Compressor | undefined;
  readonly heartbeat: Heartbeat | undefined;
  private deadlines: CloseDeadlines | undefined = undefined;

  constructor(
    { socket, head, deflate }: Upgraded,
    private readonly queue: SendQueue,
    private readonly options: LinkOptions,
    public owner: TransportOwner,
  ) {
    this.socket = socket;
    this.compressor = deflate && new Compressor(deflate, options.maxMessageSize);
    this.writer = new Writer(socket, queue, options, this.compressor, this);
    this.reader = new Reader(socket, options, this.compressor, this);
    this.heartbeat = options.heartbeat ? new Heartbeat(this, options.heartbeat) : undefined;
    (socket as Linked)[LINK] = this;
    if (head.length > 0) socket.unshift(head);
    socket.on('data', onData).on('end', onEnd).on('close', onClose).on('error', onError).resume();
    if (socket.destroyed) immediate(() => this.socketClosed());
    // The inflater holds on to what it is given.
    else if (!this.compressor) shareReads(socket as Linked, onSharedRead);
  }

  get open(): boolean {
    return this.closing === undefined;
  }

  get buffered(): number {
    return this.queue.size + this.writer.outlet.inFlight;
  }

  get paused(): boolean {
    return this.reader.paused;
  }

  /** A link that is closing reads on, to see the peer's Close frame. */
  pause(): void {
    if (!this.closing) this.reader.pause(BACKLOG);
  }

  resume(): void {
    if (this.reader.paused) this.heard = true;
    this.reader.resume(BACKLOG);
  }

  /** A client's `open` sends ahead of its `gate`. */
  send(payload: Payload, binary: boolean, shared?: Encoded, gate?: Waiting): boolean {
    const size = shared === undefined ? sizeOf(payload) : shared.size;
    const accepted = this.writer.send(payload, size, binary, shared, gate);
    if (accepted) this.owner.onSent(payload, size, binary);
    return accepted;
  }

  sendStream(stream: OutgoingStream): boolean {
    return this.writer.enqueue(new Waiting({ kind: 'stream', stream }));
  }

  sendControl(opcode: number, payload: Payload, isHeartbeat = false): boolean {
    if (!isHeartbeat && !this.writer.admitControl(payload)) return false;
    this.writer.control(opcode, payload);
    if (opcode === PING) this.heartbeat?.pinged();
    return true;
  }

  drained(gate?: Waiting): Promise<boolean> {
    return this.writer.drained(gate);
  }

  /** Begins the closing handshake. Unless this end chose the moment, it does not wait for streams or the pace. */
  close(cause: CloseCause, code: number = CLOSE_CODES[cause], reason = '', flush = flushFor(cause)): void {
    if (this.closing) return;
    this.promisedAll = !this.verdict && cause === 'local' && flush === 'all';
    if (this.verdict) this.begin(this.verdict, 'messages');
    else this.begin({ cause, code: legalCode(code), reason: fitReason(reason) }, flush);
  }

  hurry(flush: Flush): void {
    if (this.promisedAll && this.writer.wouldDrop(flush)) this.breakOff(flush);
    else if (this.closing) this.writer.close(undefined, flush);
  }

  /** For a link that is closing: waits no longer than this for a stream, nor for a peer that makes no progress. */
  limitWaits(ms: number): void {
    this.deadlines?.cutStreamsIn(ms);
    if (ms < this.options.closeTimeout) this.deadlines?.stalledFor(ms);
  }

  closeWithin(ms: number): void {
    this.deadlines?.within(ms);
  }

  destroy(cause: CloseCause = 'network'): void {
    this.lose(cause);
    this.socket.destroy();
  }

  /**
   * Ends a link whose peer has not answered its Close frame, but may still be reading toward it. Whatever it sent to
   * a closed socket would bring a reset, and lose it the rest, so the socket stays for a while and ignores all.
   */
  abandonSocket(ms: number): void {
    const { socket } = this;
    const { lingering } = this.owner;
    const timer = ownTimer(() => socket.destroy(), ms);
    lingering.add(socket.once('close', () => (clearTimeout(timer), lingering.delete(socket))));
    this.peerDone = true;
    socket.end().resume();
    this.finish();
  }

  /** The owner is entered once for all the messages in a chunk. A stream gives one in the context of whoever resumed it. */
  received(chunk: Buffer): void {
    if (this.hear()) this.afresh(() => this.reader.read(chunk));
  }

  afresh(step: () => void): void {
    runAfresh(this.owner.run, step);
  }

  receivedLent(bytes: Buffer, length: number): void {
    if (this.hear()) runAs(this.owner.run, () => this.reader.readLent(bytes, length));
  }

  parsedMessage(data: Buffer, binary: boolean): void {
    const size = data.length;
    // A handler may transfer its bytes to a thread, so they must not lie in the parser's buffer, or in zlib's.
    if (binary) this.tookMessage(size === data.buffer.byteLength ? data : copyOf(data, 0, size), size);
    else this.tookMessage(data.toString(size > 512 && isAscii(data) ? 'latin1' : 'utf8'), size);
  }

  tookMessage(message: RawMessage, size: number): void {
    this.frames++;
    if (this.closing !== undefined || this.peerDone) return;
    if (size > this.options.maxMessageSize) return this.answer(tooBig(this.options.maxMessageSize));
    this.owner.onMessage(message, size, this.readAt);
  }

  parsedControl(frame: 'ping' | 'pong', data: Buffer): void {
    this.frames++;
    if (this.peerDone) return;
    if (frame === 'pong') this.heartbeat?.ponged();
    // Also during an orderly close, since a peer with a long backlog to read may keep a heartbeat meanwhile.
    else if (!this.closing || flushFor(this.closing.cause) === 'all') this.writer.pong(data);
    if (!this.closing) this.owner.onControl(frame, data);
  }

  parsedClose(code: number, reason: Buffer): void {
    this.answer({ cause: 'remote', code, reason: reason.toString() });
  }

  parseFailed(error: Error): void {
    const info = closeForError(error);
    this.answer(info.cause === 'too_big' ? tooBig(this.options.maxMessageSize) : info);
  }

  readToEnd(): void {
    if (this.socket.destroyed) return (this.compressor?.cleanup(), this.finish());
    if (this.peerDone) return;
    this.lose('network');
    this.socket.end();
  }

  socketClosed(): void {
    this.socket.off('data', onData);
    // What a paused socket had read was received before the close.
    this.afresh(() => {
      for (let chunk; !this.peerDone && (chunk = this.socket.read() as Buffer | null);) this.reader.read(chunk);
    });
    this.reader.read(null);
  }

  overflowed(): void {
    if (this.closing) this.socket.destroy();
    else this.begin({ cause: 'slow_reader', code: CLOSE_CODES.slow_reader, reason: 'reading too slowly' }, 'nothing');
  }

  broke(): void {
    this.breakOff('frames');
  }

  closeLeft(): void {
    if (this.peerDone) this.socket.end();
  }

  /** Bytes have come. Says whether they still count. */
  private hear(): boolean {
    if (this.peerDone) return false;
    this.heard = true;
    this.readAt = now();
    return true;
  }

  /** Even a link that was closing must not say that all went well. */
  private breakOff(flush: Flush): void {
    const failure = { code: CLOSE_CODES.crash, reason: 'a message could not be finished' };
    this.closing &&= { ...this.closing, ...failure };
    this.begin({ cause: 'crash', ...failure }, flush);
  }

  private begin(info: CloseInfo, flush: Flush): void {
    const first = this.markClosing(info);
    this.writer.close(closePayload(info), flush);
    if (first) this.announce();
  }

  /** No Close frame can be sent or awaited. */
  private lose(cause: CloseCause): void {
    if (!this.closed) this.writer.outlet.flush();
    this.peerDone = true;
    const first = this.markClosing({
      cause,
      code: CLOSE_CODES.network,
      reason: this.failure ?? failureOf(this.socket) ?? '',
    });
    this.writer.end();
    if (first) this.announce();
  }

  /** The peer has closed, or broken the protocol. */
  private answer(info: CloseInfo): void {
    if (this.peerDone) return;
    this.peerDone = true;
    this.verdict = info;
    // After this turn, so that async callbacks can still answer the messages that came just before.
    immediate(() => {
      if (this.closed) return;
      if (!this.closing) this.begin(info, 'messages');
      else if (this.writer.closeSent) this.closeLeft();
      else this.writer.close(undefined, 'messages');
    });
  }

  /** Says whether the link was open until now. */
  private markClosing(info: CloseInfo): boolean {
    if (this.closing) return false;
    this.closing = this.verdict ?? info;
    this.heartbeat?.stop();
    return true;
  }

  private announce(): void {
    if (!this.closed) this.deadlines = new CloseDeadlines(this, this.options.closeTimeout);
    // Later, because the parser may be on the stack.
    if (this.reader.paused) microtask(() => this.resume());
    this.owner.onClosing(this.closing as CloseInfo);
  }

  private finish(): void {
    if (this.closed) return;
    this.closed = true;
    this.deadlines?.stop();
    this.deadlines = undefined;
    this.lose('network');
    this.owner.onClosed(this.closing as CloseInfo);
  }
}
