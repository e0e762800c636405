import { isAscii } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers';
import { now } from '../../base/clock.js';
import {
  CLOSE_CODES,
  closeForError,
  closePayload,
  fitReason,
  legalCode,
  type CloseCause,
  type CloseInfo,
} from '../close.js';
import type { RawMessage } from '../codec.js';
import type { DeflateTerms } from '../deflate.js';
import { PONG } from '../frame.js';
import { Compressor } from './compressor.js';
import { Heartbeat, type HeartbeatOptions } from './heartbeat.js';
import { BACKLOG, Reader } from './reader.js';
import { Writer, type WriterOptions } from './writer.js';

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

export interface LinkOwner {
  linkMessage(data: RawMessage, size: number): void;
  /** A ping has already been answered. */
  linkControl(frame: 'ping' | 'pong', data: Buffer): void;
  /** The heartbeat wants a ping sent. */
  linkBeat(): void;
  /** Nothing more can be sent or will be delivered. Once, before `linkClosed`. */
  linkClosing(info: CloseInfo): void;
  linkClosed(info: CloseInfo): void;
}

const TOO_BIG: CloseInfo = { cause: 'too_big', code: CLOSE_CODES.too_big, reason: 'Max payload size exceeded' };

const LINK = Symbol('link');
type Linked = Duplex & { [LINK]: Link };

// Shared by every socket, so that a connection costs no closures.
function onData(this: Linked, chunk: Buffer): void {
  this[LINK].received(chunk);
}

function onEnd(this: Linked): void {
  this[LINK].reader.read(null);
}

function onClose(this: Linked): void {
  this[LINK].socketClosed();
}

function onError(this: Linked, error: Error & { code?: string }): void {
  this[LINK].failure ??= error.code ?? error.message;
  this.destroy();
}

/** One WebSocket, over any duplex stream, from the end of its opening handshake to the end of its closing one. */
export class Link {
  readonly socket: Duplex;
  readonly writer: Writer;
  readonly reader: Reader;
  /** Set once either end has begun to close. */
  closing: CloseInfo | undefined = undefined;
  closed = false;
  heard = false;
  frames = 0;
  /** When the latest chunk came. */
  readAt = 0;
  failure: string | undefined = undefined;
  /** Whether the peer has sent its last frame, or one after which the rest can't be parsed. */
  private peerDone = false;
  /** How the peer closed, until that has been answered. */
  private verdict: CloseInfo | undefined = undefined;
  /** Whether the close deadline stands, however well the peer is reading. */
  private firm = false;
  private readonly deflate: Compressor | undefined;
  private readonly heartbeat: Heartbeat | undefined;
  private closeTimer: NodeJS.Timeout | undefined = undefined;

  constructor(
    { socket, head, deflate: terms }: Upgraded,
    private readonly options: LinkOptions,
    public owner: LinkOwner,
  ) {
    this.socket = socket;
    const deflate = (this.deflate = terms && new Compressor(terms, options.maxMessageSize));
    this.writer = new Writer(socket, options, deflate, this);
    this.reader = new Reader(socket, options, deflate, this);
    this.heartbeat = options.heartbeat ? new Heartbeat(this, options.heartbeat) : undefined;
    (socket as Linked)[LINK] = this;
    if (head.length > 0) socket.unshift(head);
    socket.on('data', onData).on('end', onEnd).on('close', onClose).on('error', onError).resume();
    if (socket.destroyed) process.nextTick(() => this.socketClosed());
  }

  get paused(): boolean {
    return this.reader.paused;
  }

  get writes(): number {
    return this.writer.outbox.writes;
  }

  get writeProgress(): number | undefined {
    return this.writer.outbox.stalled ? this.writes : undefined;
  }

  /** Stops reading until `resume`. A link that is closing reads on, to see the peer's Close frame. */
  pause(): void {
    if (!this.closing) this.reader.pause(BACKLOG);
  }

  resume(): void {
    if (this.reader.paused) this.heard = true;
    this.reader.resume(BACKLOG);
  }

  /** Begins the closing handshake, behind everything that was sent. */
  close(cause: CloseCause, code: number = CLOSE_CODES[cause], reason = ''): void {
    if (!this.closing) this.begin(this.verdict ?? { cause, code: legalCode(code), reason: fitReason(reason) });
  }

  /** Ends the link within `ms`, whatever the peer does. */
  closeWithin(ms: number): void {
    if (!this.closed) this.limitClose(Math.min(ms, this.options.closeTimeout));
    this.firm = true;
  }

  /** Ends the link now, with no handshake. */
  destroy(cause: CloseCause = 'network'): void {
    this.writer.outbox.flush();
    this.announce({ cause, code: CLOSE_CODES.network, reason: this.failure ?? '' });
    this.peerDone = true;
    this.socket.destroy();
  }

  received(chunk: Buffer): void {
    if (this.peerDone) return;
    this.heard = true;
    this.readAt = now();
    this.reader.read(chunk);
  }

  parsedMessage(data: Buffer, binary: boolean): void {
    const message = binary ? data : data.length > 512 && isAscii(data) ? data.toString('latin1') : data.toString();
    this.tookMessage(message, data.length);
  }

  tookMessage(message: RawMessage, size: number): void {
    this.frames++;
    if (this.closing !== undefined || this.peerDone) return;
    if (size > this.options.maxMessageSize) return this.answer(TOO_BIG);
    this.owner.linkMessage(message, size);
  }

  parsedControl(frame: 'ping' | 'pong', data: Buffer): void {
    this.frames++;
    if (this.closing || this.peerDone) return;
    if (frame === 'ping') {
      if (!this.writer.admitPong()) return;
      this.writer.control(PONG, data);
    }
    this.owner.linkControl(frame, data);
  }

  parsedClose(code: number, reason: Buffer): void {
    this.answer({ cause: 'remote', code, reason: reason.toString() });
  }

  parseFailed(error: Error): void {
    this.answer(closeForError(error));
  }

  readToEnd(): void {
    if (this.socket.destroyed) return this.finish();
    if (this.peerDone) return;
    this.peerDone = true;
    this.writer.outbox.flush();
    this.announce({ cause: 'network', code: CLOSE_CODES.network, reason: '' });
    this.writer.end();
    this.socket.end();
  }

  socketClosed(): void {
    this.socket.off('data', onData);
    // What a paused socket had read was received before the close.
    for (let chunk; !this.peerDone && (chunk = this.socket.read() as Buffer | null);) this.reader.read(chunk);
    this.reader.read(null);
  }

  beat(): void {
    this.owner.linkBeat();
    this.writer.outbox.flush();
  }

  silent(): void {
    this.destroy('heartbeat');
  }

  overflowed(): void {
    this.abandon('slow_reader', 'reading too slowly');
  }

  broke(): void {
    this.abandon('crash', 'a message could not be finished');
  }

  closeProgressed(done: boolean): void {
    if (done && this.peerDone) this.socket.end();
    // A peer that is still reading what was sent before the close is not stalling.
    else if (!this.firm && this.closing?.cause === 'local') this.closeTimer?.refresh();
  }

  private abandon(cause: CloseCause, reason: string): void {
    if (this.closing) return void this.socket.destroy();
    const info = { cause, code: CLOSE_CODES[cause], reason };
    this.writer.closeNow(closePayload(info));
    this.announce(info);
  }

  private begin(info: CloseInfo): void {
    this.writer.close(closePayload(info), info.cause === 'local' || info.cause === 'shutdown');
    this.announce(info);
  }

  /** The peer has closed, or broken the protocol. */
  private answer(info: CloseInfo): void {
    if (this.peerDone) return;
    this.peerDone = true;
    this.verdict = info;
    // After this turn, so that async callbacks can still answer the messages that came just before.
    setImmediate(() => {
      if (this.closed) return;
      if (!this.closing) this.begin(info);
      else this.writer.wrote();
    });
  }

  private announce(info: CloseInfo): void {
    if (this.closing) return;
    this.closing = this.verdict ?? info;
    this.heartbeat?.stop();
    if (!this.closed && !this.firm) this.limitClose(this.options.closeTimeout);
    // Later, because the parser may be on the stack.
    if (this.reader.paused) queueMicrotask(() => this.resume());
    this.owner.linkClosing(this.closing);
  }

  private limitClose(ms: number): void {
    clearTimeout(this.closeTimer);
    this.closeTimer = setTimeout(() => this.destroy(), ms);
  }

  private finish(): void {
    if (this.closed) return;
    this.closed = true;
    clearTimeout(this.closeTimer);
    this.writer.end();
    this.announce({ cause: 'network', code: CLOSE_CODES.network, reason: this.failure ?? '' });
    this.deflate?.engine.cleanup();
    this.owner.linkClosed(this.closing as CloseInfo);
  }
}
