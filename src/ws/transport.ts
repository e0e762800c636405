import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { schedule } from '../base/clock.js';
import { nextTurn, tick } from '../base/turns.js';
import type { Connection } from '../connection/connection.js';
import { CLOSE_CODES, fitReason, legalCode, NO_STATUS, type CloseCause, type CloseInfo } from '../wire/close.js';
import { BINARY, CLOSE, CONTINUATION, FIN, MAX_SLAB_FRAME, PING, sizeOf, TEXT, type Payload } from '../wire/frame.js';
import { Heartbeat } from '../wire/link/heartbeat.js';
import { Overflow } from '../wire/link/overflow.js';
import { SendQueue } from '../wire/link/send-queue.js';
import type { Transport, TransportOwner } from '../wire/link/transport.js';
import { Writer } from '../wire/link/writer.js';
import type { Encoded } from '../wire/message.js';
import { TappedSocket, type FrameTap, type Written } from '../wire/ws-internals.js';
import { lengthOf, shown, WsEvents } from './events.js';
import { Outgoing } from './outgoing.js';

const TRANSPORT = Symbol('transport');
const OPCODE = 0x0f;
const LACKS = {
  streams: 'sendStream under sockvisor/ws, where send has { fin: false }',
  requests: 'requests under sockvisor/ws, where every message goes to the listeners',
};

/** What waits for the end of the turn would have gone by now under ws. */
function bufferedAmount(this: WebSocket & { [TRANSPORT]: WsTransport }): number {
  this[TRANSPORT].outgoing.flush();
  return Reflect.get(Object.getPrototypeOf(this) as object, 'bufferedAmount', this) as number;
}

/** One of ws's own sockets. ws reads and closes it, so that each event comes when it would without us. */
export class WsTransport implements Transport, FrameTap {
  owner: TransportOwner;
  closing: CloseInfo | undefined = undefined;
  closed = false;
  heard = false;
  readonly lacks = LACKS;
  readonly writer: Writer;
  readonly outgoing: Outgoing;
  readonly heartbeat: Heartbeat | undefined;
  private readonly queue = new SendQueue();
  private readonly tapped: TappedSocket;
  private readonly events: WsEvents;
  private backlog: Overflow | undefined = undefined;
  /** Whether this end has paused it, and not the program. */
  private pausing = false;
  /** What rooms and `conn` have sent while the program was in the middle of a fragmented message. */
  private held: [payload: Payload, binary: boolean][] | undefined = undefined;
  /** The message whose fragments are going out. */
  private fragmented = { size: 0, binary: false };
  private deadline: (() => void) | undefined = undefined;

  constructor(
    readonly ws: WebSocket,
    readonly socket: Duplex,
    private readonly connection: Connection,
    /** Gives the program its socket. */
    private announce: (() => void) | undefined,
  ) {
    const { settings } = (this.owner = connection);
    this.events = new WsEvents(this, connection);
    this.writer = new Writer(socket, this.queue, settings, undefined, this);
    this.heartbeat = settings.heartbeat ? new Heartbeat(this, settings.heartbeat) : undefined;
    this.outgoing = new Outgoing(this.writer.outlet, connection);
    this.tapped = new TappedSocket(ws, this);
    Object.defineProperty(ws, TRANSPORT, { value: this });
    if (!Object.hasOwn(ws, 'bufferedAmount'))
      Object.defineProperty(ws, 'bufferedAmount', { get: bufferedAmount, configurable: true });
    if (this.heartbeat) socket.on('data', () => (this.heard = true));
  }

  get open(): boolean {
    return this.ws.readyState === this.ws.OPEN;
  }

  get paused(): boolean {
    return this.ws.isPaused;
  }

  get buffered(): number {
    return this.queue.size + this.socket.writableLength + this.tapped.waitingBytes;
  }

  /** It goes through ws, to keep its place among the program's own. ws copies nothing, so the bytes are copied here. */
  send(payload: Payload, binary: boolean, shared?: Encoded): boolean {
    const own = typeof payload === 'string' ? payload : (shared?.kept.payload ?? Buffer.from(payload));
    if (this.tapped.midMessage || this.held) (this.held ??= []).push([own, binary]);
    else this.tapped.send(own, binary);
    return true;
  }

  sendControl(opcode: number, payload: Payload, isHeartbeat = false): boolean {
    if (!isHeartbeat && !this.writer.admitControl(payload)) return false;
    this.writer.control(opcode, payload);
    if (opcode === PING) this.heartbeat?.pinged();
    return true;
  }

  async drained(): Promise<boolean> {
    do {
      if (this.open && this.socket.writableLength > 0) await new Promise((resolve) => this.outgoing.write([], resolve));
      await nextTurn();
    } while (this.open && (this.buffered > 0 || this.held));
    return this.open;
  }

  pause(): void {
    if (this.ws.isPaused || this.closing) return;
    this.pausing = true;
    this.ws.pause();
  }

  resume(): void {
    if (!this.pausing) return;
    this.pausing = false;
    this.heard = true;
    this.ws.resume();
  }

  close(cause: CloseCause, code: number = CLOSE_CODES[cause], reason = ''): void {
    if (!this.open) return;
    const info = { cause, code: legalCode(code), reason: fitReason(reason) };
    this.beganClosing(info);
    this.ws.close(info.code, info.reason);
  }

  closeWithin(ms: number): void {
    if (!this.closed) this.deadline ??= schedule(ms, () => this.destroy());
  }

  destroy(cause: CloseCause = 'network'): void {
    this.beganClosing({ cause, code: CLOSE_CODES.network, reason: '' });
    this.ws.terminate();
  }

  ownerOpened(): void {
    const { announce } = this;
    this.announce = undefined;
    announce?.();
  }

  ownerStopping(): void {
    this.events.stopping();
  }

  overflowed(): void {
    const { maxBuffered, closeTimeout } = this.connection.settings;
    if (this.buffered <= maxBuffered) return void (this.backlog = undefined);
    this.close('slow_reader', undefined, 'reading too slowly');
    this.closeWithin(closeTimeout);
  }

  /** The first to say why is believed. */
  beganClosing(info: CloseInfo): void {
    if (this.closing) return;
    this.closing = info;
    this.heartbeat?.stop();
    this.backlog?.stop();
    this.resume();
    this.owner.onClosing(info);
  }

  /** ws has raised `close`. */
  ended(code: number, reason: Buffer): void {
    if (this.closed) return;
    this.beganClosing({ cause: code === CLOSE_CODES.network ? 'network' : 'remote', code, reason: String(reason) });
    this.closed = true;
    this.deadline?.();
    this.owner.onClosed(this.closing as CloseInfo);
  }

  takeWhole(payload: Payload, binary: boolean, done: Written | undefined): boolean {
    if (payload.length > MAX_SLAB_FRAME) return false;
    const size = sizeOf(payload);
    if (!this.outgoing.gatherFrame(FIN | (binary ? BINARY : TEXT), payload, size, done)) return false;
    this.connection.onSent(payload, size, binary);
    return true;
  }

  takeFrame(parts: Payload[], done: Written | undefined): void {
    const first = (parts[0] as Uint8Array)[0] as number;
    const opcode = first & OPCODE;
    const payload = parts[1] ?? '';
    const gathered = opcode !== CLOSE && this.outgoing.gather(parts, done);
    if (!gathered) this.outgoing.write(parts, done);
    if (opcode === CLOSE) this.sentClose(Buffer.from(payload));
    else if (opcode >= PING) this.connection.traceControl('out', opcode === PING ? 'ping' : 'pong', payload);
    else this.sentData(first, payload);
    if (!gathered && opcode !== CLOSE) this.checkBacklog(payload.length);
  }

  sentCompressing(data: unknown, binary: boolean): void {
    const size = lengthOf(data);
    if (!this.tapped.midMessage) this.connection.onSent(shown(data), size, binary);
    this.checkBacklog(size);
  }

  private sentData(first: number, payload: Payload): void {
    const whole = (first & OPCODE) !== CONTINUATION;
    if (!this.tapped.compresses) {
      const size = sizeOf(payload) + (whole ? 0 : this.fragmented.size);
      const binary = whole ? (first & OPCODE) === BINARY : this.fragmented.binary;
      if (first & FIN) this.connection.onSent(whole ? payload : '', size, binary);
      else this.fragmented = { size, binary };
    }
    if (this.held && first & FIN) tick(() => this.sendHeld());
  }

  private sendHeld(): void {
    const { held = [] } = this;
    this.held = undefined;
    for (const [payload, binary] of this.open ? held : []) this.send(payload, binary);
  }

  private sentClose(payload: Buffer): void {
    // After a bad frame, the error that follows says more.
    if (this.tapped.parseFailed) return;
    const code = payload.length >= 2 ? payload.readUInt16BE() : NO_STATUS;
    const cause = this.tapped.peerClosed ? 'remote' : 'local';
    this.beganClosing({ cause, code, reason: payload.toString('utf8', 2) });
  }

  /** `size` has just been added to it. */
  private checkBacklog(size: number): void {
    const { buffered } = this;
    const limits = this.connection.settings;
    if (this.closing || (buffered <= limits.maxBuffered && !this.backlog)) return;
    const before = Math.max(0, buffered - size);
    const backlog = (this.backlog ??= new Overflow(limits, () => this.overflowed()));
    backlog.shrunkTo(before);
    backlog.admit(before, size);
  }
}
