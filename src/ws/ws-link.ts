import { schedule } from '../base/clock.js';
import type { Owner } from '../base/owners.js';
import { nextTurn, tick } from '../base/turns.js';
import { CLOSE_CODES, fitReason, legalCode, NO_STATUS, type CloseCause, type CloseInfo } from '../wire/close.js';
import { BINARY, CLOSE, CONTINUATION, FIN, MAX_SLAB_FRAME, PING, sizeOf, TEXT, type Payload } from '../wire/frame.js';
import { Link, type LinkOptions, type LinkOwner, type Upgraded } from '../wire/link/link.js';
import { Overflow } from '../wire/link/overflow.js';
import type { SendQueue } from '../wire/link/send-queue.js';
import type { Sender, Socket, Written } from './internals.js';
import { Outgoing } from './outgoing.js';

const LINK = Symbol('link');
const OPCODE = 0x0f;

type Linked<Of> = Of & { [LINK]: WsLink };

export interface WsUpgraded extends Upgraded {
  readonly ws: Socket;
}

/** It outlasts its process, since ws still has events to raise. */
export interface WsLinkOwner extends LinkOwner {
  readonly run: Owner;
  countOut(data: Payload, size: number, binary: boolean): void;
  sentControl(frame: 'ping' | 'pong', data: Payload): void;
}

// Shared by every socket, so that a connection costs no closures.
function sendFrame(this: Linked<Sender>, parts: Payload[], done?: Written): void {
  this[LINK].sendFrame(parts, done);
}

/** A small whole message needs none of ws's framing. */
function send(this: Linked<Sender>, data: unknown, options: Parameters<Sender['send']>[1], done?: Written): void {
  const whole = options.fin && this._firstFragment && !options.mask && !options.compress;
  const ready = this._state === 0 && this.sendFrame === sendFrame;
  const bytesOrText = typeof data === 'string' || data instanceof Buffer;
  if (whole && ready && bytesOrText && this[LINK].sendSmall(data, Boolean(options.binary), done)) return;
  (Object.getPrototypeOf(this) as Sender).send.call(this, data, options, done);
}

function sendCompressing(this: Linked<Sender>, ...[data, options, done]: Parameters<Sender['send']>): void {
  (Object.getPrototypeOf(this) as Sender).send.call(this, data, options, done);
  this[LINK].sentCompressing(data, options.binary === true);
}

/** What waits for the end of the turn would have gone by now under ws. */
function bufferedAmount(this: Linked<Socket>): number {
  this[LINK].outgoing.flush();
  return Reflect.get(Object.getPrototypeOf(this) as object, 'bufferedAmount', this) as number;
}

/** Of what ws takes as a message, in either direction. */
export function lengthOf(data: unknown): number {
  if (typeof data === 'string') return sizeOf(data);
  if (Array.isArray(data))
    return data.reduce((sum: number, part) => sum + (typeof part === 'number' ? 1 : lengthOf(part)), 0);
  const { byteLength, size } = Object(data) as { byteLength?: number; size?: number };
  return byteLength ?? size ?? 0;
}

/** For a trace, which shows no Blob. */
export function shown(data: unknown): Payload {
  if (typeof data === 'string' || data instanceof Uint8Array) return data;
  return data instanceof ArrayBuffer ? new Uint8Array(data) : '';
}

/** A link that ws reads and closes, so that each event comes when it would without us. Its writes are ours. */
export class WsLink extends Link {
  readonly ws: Socket;
  readonly outgoing: Outgoing;
  private readonly compresses: boolean;
  private backlog: Overflow | undefined = undefined;
  /** Whether this end has paused it, and not the program. */
  private pausing = false;
  /** What rooms and `conn` have sent while the program was in the middle of a fragmented message. */
  private held: [payload: Payload, binary: boolean][] | undefined = undefined;
  /** The message whose fragments are going out. */
  private fragmented = { size: 0, binary: false };
  private deadline: (() => void) | undefined = undefined;

  constructor(
    upgraded: WsUpgraded,
    private readonly queue: SendQueue,
    private readonly limits: LinkOptions,
    private readonly process: WsLinkOwner,
  ) {
    super(upgraded, queue, limits, process);
    const ws = (this.ws = upgraded.ws);
    this.outgoing = new Outgoing(this.writer.outlet, process);
    this.compresses = ws.extensions !== '';
    Object.assign(ws._sender, { [LINK]: this, sendFrame, send: this.compresses ? sendCompressing : send });
    Object.defineProperty(ws, LINK, { value: this });
    if (!Object.hasOwn(ws, 'bufferedAmount'))
      Object.defineProperty(ws, 'bufferedAmount', { get: bufferedAmount, configurable: true });
    if (this.heartbeat) this.socket.on('data', () => (this.heard = true));
  }

  override get paused(): boolean {
    return this.ws.isPaused;
  }

  get buffered(): number {
    return this.queue.size + this.socket.writableLength + this.ws._sender._bufferedBytes;
  }

  override pause(): void {
    if (this.ws.isPaused || this.closing) return;
    this.pausing = true;
    this.ws.pause();
  }

  override resume(): void {
    if (!this.pausing) return;
    this.pausing = false;
    this.heard = true;
    this.ws.resume();
  }

  override close(cause: CloseCause, code: number = CLOSE_CODES[cause], reason = ''): void {
    if (this.ws.readyState !== this.ws.OPEN) return;
    const info = { cause, code: legalCode(code), reason: fitReason(reason) };
    this.beganClosing(info);
    this.ws.close(info.code, info.reason);
  }

  override hurry(): void {}

  override closeWithin(ms: number): void {
    if (!this.closed) this.deadline ??= schedule(ms, () => this.destroy());
  }

  override destroy(cause: CloseCause = 'network'): void {
    this.beganClosing({ cause, code: CLOSE_CODES.network, reason: '' });
    this.ws.terminate();
  }

  override overflowed(): void {
    if (this.buffered <= this.limits.maxBuffered) return void (this.backlog = undefined);
    this.close('slow_reader', undefined, 'reading too slowly');
    this.closeWithin(this.limits.closeTimeout);
  }

  /** The first to say why is believed. */
  beganClosing(info: CloseInfo): void {
    if (this.closing) return;
    this.closing = info;
    this.heartbeat?.stop();
    this.backlog?.stop();
    this.resume();
    this.owner.linkClosing(info);
  }

  /** ws has raised `close`. */
  ended(code: number, reason: Buffer): void {
    if (this.closed) return;
    this.beganClosing({ cause: code === CLOSE_CODES.network ? 'network' : 'remote', code, reason: String(reason) });
    this.closed = true;
    this.deadline?.();
    this.owner.linkClosed(this.closing as CloseInfo);
  }

  /** A whole message that is not the program's own `send`. It goes through ws, to keep its place among those. */
  send(payload: Payload, binary: boolean): void {
    const { _sender: sender } = this.ws;
    if (!sender._firstFragment || this.held) (this.held ??= []).push([payload, binary]);
    else sender.send(payload, { binary, fin: true, mask: false, compress: this.compresses });
  }

  async drained(): Promise<boolean> {
    const isOpen = (): boolean => this.ws.readyState === this.ws.OPEN;
    do {
      if (isOpen() && this.socket.writableLength > 0) await new Promise((resolve) => this.outgoing.write([], resolve));
      await nextTurn();
    } while (isOpen() && (this.buffered > 0 || this.held));
    return isOpen();
  }

  sendSmall(payload: Payload, binary: boolean, done: Written | undefined): boolean {
    if (payload.length > MAX_SLAB_FRAME) return false;
    const size = sizeOf(payload);
    if (!this.outgoing.gatherFrame(FIN | (binary ? BINARY : TEXT), payload, size, done)) return false;
    this.process.countOut(payload, size, binary);
    return true;
  }

  sendFrame(parts: Payload[], done: Written | undefined): void {
    const first = (parts[0] as Uint8Array)[0] as number;
    const opcode = first & OPCODE;
    const payload = parts[1] ?? '';
    const gathered = opcode !== CLOSE && this.outgoing.gather(parts, done);
    if (!gathered) this.outgoing.write(parts, done);
    if (opcode === CLOSE) this.sentClose(Buffer.from(payload));
    else if (opcode >= PING) this.process.sentControl(opcode === PING ? 'ping' : 'pong', payload);
    else this.sentData(first, payload);
    if (!gathered && opcode !== CLOSE) this.checkBacklog(payload.length);
  }

  /** Its frames will show neither its size nor its content. */
  sentCompressing(data: unknown, binary: boolean): void {
    const size = lengthOf(data);
    if (this.ws._sender._firstFragment) this.process.countOut(shown(data), size, binary);
    this.checkBacklog(size);
  }

  protected override listen(): void {}

  private sentData(first: number, payload: Payload): void {
    const whole = (first & OPCODE) !== CONTINUATION;
    if (!this.compresses) {
      const size = sizeOf(payload) + (whole ? 0 : this.fragmented.size);
      const binary = whole ? (first & OPCODE) === BINARY : this.fragmented.binary;
      if (first & FIN) this.process.countOut(whole ? payload : '', size, binary);
      else this.fragmented = { size, binary };
    }
    if (this.held && first & FIN) tick(() => this.sendHeld());
  }

  private sendHeld(): void {
    const { held = [], ws } = this;
    this.held = undefined;
    for (const [payload, binary] of ws.readyState === ws.OPEN ? held : []) this.send(payload, binary);
  }

  private sentClose(payload: Buffer): void {
    // After a bad frame, the error that follows says more.
    if (this.ws._receiver._writableState.errored) return;
    const code = payload.length >= 2 ? payload.readUInt16BE() : NO_STATUS;
    this.beganClosing({
      cause: this.ws._closeFrameReceived ? 'remote' : 'local',
      code,
      reason: payload.toString('utf8', 2),
    });
  }

  /** `size` has just been added to it. */
  private checkBacklog(size: number): void {
    const { buffered, limits } = this;
    if (this.closing || (buffered <= limits.maxBuffered && !this.backlog)) return;
    const before = Math.max(0, buffered - size);
    const backlog = (this.backlog ??= new Overflow(limits, () => this.overflowed()));
    backlog.shrunkTo(before);
    backlog.admit(before, size);
  }
}
