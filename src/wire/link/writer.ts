import type { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers';
import { SockvisorError } from '../../base/errors.js';
import { BINARY, CLOSE, CONTINUATION, FIN, frame, sizeOf, TEXT, type Payload } from '../frame.js';
import { Encoded } from '../message.js';
import type { Compressor } from './compressor.js';
import { Outbox } from './outbox.js';
import { Sequence } from './sequence.js';

export interface WriterOptions {
  readonly isServer: boolean;
  readonly maxBuffered: number;
  readonly onOverflow: 'close' | 'drop';
}

export interface WriterOwner {
  /** The peer reads too slowly. */
  overflowed(): void;
  /** A message could not be finished, so nothing more can follow it. */
  broke(): void;
  /** Bytes have left after the Close frame was queued; `done` once it has left too. */
  closeProgressed(done: boolean): void;
}

/** How long a backlog may stay above `maxBuffered`, and how many times it may reach. */
const OVERFLOW_GRACE = 5000;
const OVERFLOW_FACTOR = 8;
/** A stream is read on while less than this is unsent. */
const STREAM_WINDOW = 256 * 1024;
/** Pongs that may wait for a peer who pings and does not read. */
const MAX_UNREAD_PONGS = 16_384;

/** The sending half of a link: order, compression, fragments, and the limit on what is unsent. */
export class Writer {
  readonly outbox: Outbox;
  private sequence: Sequence | undefined = undefined;
  /** Set while the backlog is, or lately was, above the limit. The largest message in it is not counted. */
  private overflow: { largest: number; timer?: NodeJS.Timeout } | undefined = undefined;
  private drainers: ((drained: boolean) => void)[] | undefined = undefined;
  private cutStream: (() => void) | undefined = undefined;
  private resumeStream: (() => void) | undefined = undefined;
  private unreadPongs = 0;
  /** `closing` once the Close frame is in line, `closed` once it is in the outbox or can never be. */
  private stage: 'open' | 'closing' | 'closed' = 'open';
  private streaming = true;

  constructor(
    socket: Duplex,
    private readonly options: WriterOptions,
    private readonly deflate: Compressor | undefined,
    private readonly owner: WriterOwner,
  ) {
    this.outbox = new Outbox(socket, this);
  }

  get buffered(): number {
    return this.outbox.buffered + (this.sequence?.waiting ?? 0);
  }

  get listening(): boolean {
    return (
      this.stage !== 'open' || this.drainers !== undefined || this.overflow !== undefined || this.sequence !== undefined
    );
  }

  private get waiting(): number {
    return this.sequence === undefined ? this.outbox.waiting : this.outbox.waiting + this.sequence.waiting;
  }

  send(payload: Payload, size: number, binary: boolean): boolean {
    if (this.sequence !== undefined || this.compresses(size))
      return this.sendEncoded(new Encoded(payload, binary, true));
    if (!this.admit(size)) return false;
    this.outbox.add(frame(FIN | (binary ? BINARY : TEXT), payload, size, !this.options.isServer));
    return true;
  }

  sendEncoded(message: Encoded): boolean {
    const { size } = message;
    if (!this.admit(size)) return false;
    if (this.compresses(size)) {
      const { kept } = message;
      this.inOrder(size, async () => {
        const span = await (this.deflate as Compressor).compress(kept);
        if (this.stage !== 'closed') this.outbox.add(span);
      });
      return true;
    }
    const span = this.options.isServer
      ? message.framed
      : frame(FIN | (message.binary ? BINARY : TEXT), message.payload, size, true);
    if (this.sequence === undefined) this.outbox.add(span);
    else this.inOrder(size, () => this.outbox.add(span));
    return true;
  }

  /** Control frames may pass between the fragments of a message (RFC 6455 §5.4), so they wait for nothing. */
  control(opcode: number, payload: Payload): void {
    if (this.stage !== 'closed') this.outbox.add(frame(FIN | opcode, payload, sizeOf(payload), !this.options.isServer));
  }

  /** Counts a pong against a peer that does not read. Says whether it may be sent. */
  admitPong(): boolean {
    if (this.outbox.stalled && ++this.unreadPongs > MAX_UNREAD_PONGS) this.owner.overflowed();
    return this.stage === 'open';
  }

  /** One message, a fragment for each chunk. Resolves `false` if the link ended first. */
  sendStream(
    source: AsyncIterable<Payload> | Iterable<Payload>,
    binary: boolean,
    count: (bytes: number) => void,
  ): Promise<boolean> {
    return new Promise((resolve, reject) => {
      this.line().add(0, async () => {
        const cut = new Promise<false>((settle) => (this.cutStream = () => settle(false)));
        let begun = false;
        const poured = this.pour(source, binary, (bytes) => ((begun = true), count(bytes)));
        await Promise.race([cut, poured]).then(resolve, (error) => {
          reject(error);
          if (begun) this.owner.broke();
        });
        this.cutStream = this.resumeStream = undefined;
      });
    });
  }

  /** Resolves `true` once nothing is unsent, or `false` if the link ends first. */
  drained(): Promise<boolean> {
    // A turn of the event loop in any case, or a sender's loop could starve it.
    if (this.stage === 'closed' || this.buffered === 0) {
      return new Promise((resolve) => setImmediate(resolve, this.stage === 'open'));
    }
    return new Promise((resolve) => (this.drainers ??= []).push(resolve));
  }

  /** Puts a Close frame behind all that was sent. */
  close(payload: Buffer, finishStreams: boolean): void {
    if (this.stage !== 'open') return;
    this.stage = 'closing';
    clearTimeout(this.overflow?.timer);
    if (!finishStreams) this.stopStreams();
    const send = (): void => {
      this.control(CLOSE, payload);
      this.stage = 'closed';
      this.outbox.flush();
    };
    if (this.sequence === undefined) send();
    else this.inOrder(0, send);
  }

  /** Drops the backlog, so that a Close frame can follow what has begun to leave. */
  closeNow(payload: Buffer): void {
    this.outbox.discard();
    this.sequence = undefined;
    this.stage = 'open';
    this.close(payload, false);
  }

  end(): void {
    this.stage = 'closed';
    clearTimeout(this.overflow?.timer);
    this.stopStreams();
    this.outbox.discard();
    this.tellDrainers(false);
  }

  wrote(): void {
    this.unreadPongs = 0;
    if (this.overflow !== undefined && this.waiting - this.overflow.largest <= this.options.maxBuffered) {
      clearTimeout(this.overflow.timer);
      this.overflow = this.waiting === 0 ? undefined : { largest: this.overflow.largest };
    }
    if (this.resumeStream !== undefined && this.outbox.buffered <= STREAM_WINDOW) this.resumeStream();
    if (this.drainers !== undefined && this.buffered === 0) this.tellDrainers(true);
    if (this.stage !== 'open') this.owner.closeProgressed(this.stage === 'closed' && this.outbox.buffered === 0);
  }

  private tellDrainers(drained: boolean): void {
    const { drainers = [] } = this;
    this.drainers = undefined;
    for (const resolve of drainers) resolve(drained);
  }

  private compresses(size: number): boolean {
    return this.deflate !== undefined && size > 0 && size >= this.deflate.options.threshold;
  }

  private admit(size: number): boolean {
    const { maxBuffered, onOverflow } = this.options;
    if (this.waiting + size <= maxBuffered) return true;
    this.outbox.flush();
    const overflow = (this.overflow ??= { largest: 0 });
    const largest = Math.max(overflow.largest, size);
    const counted = this.waiting + size - largest;
    if (counted > maxBuffered) {
      if (onOverflow === 'drop') return false;
      if (counted > maxBuffered * OVERFLOW_FACTOR) {
        this.owner.overflowed();
        return false;
      }
      overflow.timer ??= setTimeout(() => this.owner.overflowed(), OVERFLOW_GRACE);
    }
    overflow.largest = largest;
    return true;
  }

  private line(): Sequence {
    const sequence: Sequence = (this.sequence ??= new Sequence(
      () => {
        if (this.sequence === sequence) this.sequence = undefined;
      },
      () => this.owner.broke(),
    ));
    return sequence;
  }

  private inOrder(size: number, run: () => Promise<unknown> | void): void {
    this.line().add(size, () => (this.stage === 'closed' ? undefined : run()));
  }

  private stopStreams(): void {
    this.streaming = false;
    this.cutStream?.();
    this.resumeStream?.();
  }

  private async pour(
    source: AsyncIterable<Payload> | Iterable<Payload>,
    binary: boolean,
    count: (bytes: number) => void,
  ): Promise<boolean> {
    const validator = binary ? undefined : new TextDecoder('utf-8', { fatal: true });
    let opcode = binary ? BINARY : TEXT;
    let sinceTurn = 0;
    for await (const chunk of source) {
      if (!this.streaming) return false;
      if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) {
        throw new SockvisorError('ENCODE_FAILED', 'A stream must yield strings or bytes.');
      }
      validator?.decode(typeof chunk === 'string' ? Buffer.from(chunk) : chunk, { stream: true });
      const size = sizeOf(chunk);
      count(size);
      this.outbox.add(frame(opcode, chunk, size, !this.options.isServer));
      opcode = CONTINUATION;
      if (this.outbox.buffered > STREAM_WINDOW) await new Promise<void>((resume) => (this.resumeStream = resume));
      // A source that is always ready, and a socket that takes all or is dead, would starve the event loop.
      if ((sinceTurn += size + 64) < STREAM_WINDOW) continue;
      sinceTurn = 0;
      await new Promise((resume) => setImmediate(resume));
    }
    validator?.decode();
    if (this.streaming) this.outbox.add(frame(FIN | opcode, '', 0, !this.options.isServer));
    return this.streaming;
  }
}
