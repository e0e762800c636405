import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { takesDirectWrites, writeDirectly, writePartsDirectly } from '../../base/node-internals.js';
import { frame, headerLength, sizeOf, withFrame, type Payload, type Span } from '../frame.js';
import type { Frames } from './entries.js';
import { endOfTurn, type Flushes } from './flushes.js';
import type { SendQueue } from './send-queue.js';

/** A frame this long is written at once, without waiting for the others. So are twice as many bytes in all. */
const FLUSH_BYTES = 32 * 1024;
/** A longer write is cut up, so that its progress shows. The kernel tells of a socket's, but not of an HTTP/2 stream's. */
const SOCKET_PIECE = 256 * 1024 + 16;
const STREAM_PIECE = 64 * 1024 + 16;

let lastSlice: Buffer | undefined;
let lastSpan: { buffer?: Buffer; start: number; end: number } = { start: 0, end: 0 };

/** The members of a room hold the same range, and can share one view of it. */
function slice(buffer: Buffer, start: number, end: number): Buffer {
  if (start === 0 && end === buffer.length) return buffer;
  if (lastSpan.buffer !== buffer || lastSpan.start !== start || lastSpan.end !== end) {
    lastSpan = { buffer, start, end };
    lastSlice = buffer.subarray(start, end);
  }
  return lastSlice as Buffer;
}

export interface OutletOwner {
  /** Whether it needs to hear of the next write. */
  readonly listening: boolean;
  /** When its frames are due. */
  readonly flushes: Flushes;
  /** A write has left this process. */
  wrote(): void;
}

/**
 * Moves a queue's frames to a socket. The socket gets more only once it has taken all before, so the backlog stays
 * in the queue, where it is counted and can be dropped frame by frame.
 */
export class Outlet {
  /** Bytes given to the socket so far. */
  written = 0;
  /** Set while it calls the socket's `write`. */
  insideWrite = false;
  private readonly plain: boolean;
  private listed: Flushes | undefined = undefined;
  /** Our writes that have yet to call back. The socket may hold another's too, such as the handshake. */
  private writing = 0;
  private afterWrite: (() => void) | undefined = undefined;

  constructor(
    readonly socket: Duplex,
    private readonly queue: SendQueue,
    private readonly owner: OutletOwner,
  ) {
    this.plain = takesDirectWrites(socket);
  }

  /** Bytes that the socket has been given, and still holds. */
  get inFlight(): number {
    return this.writing > 0 ? this.socket.writableLength : 0;
  }

  get stalled(): boolean {
    return this.inFlight > 0;
  }

  add(span: Span, flushes = this.owner.flushes): void {
    const { queue, stalled } = this;
    queue.addFrames(span, stalled);
    if (stalled) return;
    if (span.end - span.start >= FLUSH_BYTES || queue.framed >= FLUSH_BYTES * 2) return this.flush();
    if (this.listed === flushes || this.listed === endOfTurn) return;
    this.listed = flushes;
    flushes.add(this);
  }

  /** A server's frame. If nothing is ahead, it gets a buffer of its own only where the kernel does not take it all. */
  addLong(first: number, payload: Payload, size: number): void {
    const { socket, queue } = this;
    const clear = queue.framed === 0 && socket.writable && socket.writableLength === 0 && !this.owner.listening;
    const done =
      this.plain && clear ? withFrame(first, payload, size, (parts) => writePartsDirectly(socket, parts)) : 0;
    this.written += done;
    if (done === headerLength(size) + size) return;
    const span = frame(first, payload, size, false);
    if (done === 0) return this.add(span);
    queue.addFrames(span, false);
    queue.consume(done);
    this.flush();
  }

  flushIsDue(): void {
    this.listed = undefined;
    this.flush();
  }

  /** Gives the socket as much as it will take without buffering. */
  flush(): void {
    const { socket, queue } = this;
    while (queue.framed > 0 && socket.writable && !this.stalled) {
      const { buffer, start, size } = queue.first as Frames;
      const whole = size === queue.framed || size >= FLUSH_BYTES;
      if (whole && this.plain && socket.writableLength === 0 && !this.owner.listening) {
        const done = writeDirectly(socket, buffer, start, size);
        this.written += done;
        queue.consume(done);
        if (done === size) continue;
      }
      this.write(this.take(socket instanceof Socket ? SOCKET_PIECE : STREAM_PIECE));
    }
  }

  /** Gives the socket every frame and then `more`, however much it holds already. `done` is called as for one write. */
  handOver(more: readonly Payload[], done?: (error?: Error | null) => void): void {
    const { socket, queue } = this;
    const pieces: Payload[] = [];
    if (!socket.writable) queue.dropFrames('all');
    while (queue.framed > 0) pieces.push(this.take(Infinity));
    pieces.push(...more);
    if (pieces.length === 0 && done) pieces.push('');
    if (pieces.length > 1) socket.cork();
    pieces.forEach((piece, at) => this.write(piece, at === pieces.length - 1 ? done : undefined));
    if (pieces.length > 1) socket.uncork();
  }

  /** The next piece. Short runs of frames are joined, and a long one is never copied. */
  private take(most: number): Buffer {
    const { queue } = this;
    const chunks: Buffer[] = [];
    let taken = 0;
    do {
      const { buffer, start, size } = queue.first as Frames;
      const length = Math.min(size, most);
      chunks.push(slice(buffer, start, start + length));
      queue.consume(length);
      taken += length;
    } while (queue.framed > 0 && taken + (queue.first as Frames).size <= FLUSH_BYTES * 2);
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
  }

  private write(chunk: Payload, done?: (error?: Error | null) => void): void {
    const afterWrite = (this.afterWrite ??= (): void => {
      this.writing--;
      if (this.listed !== this.owner.flushes || this.queue.framed >= FLUSH_BYTES) this.flush();
      this.owner.wrote();
    });
    this.writing++;
    this.written += sizeOf(chunk);
    this.insideWrite = true;
    this.socket.write(chunk, done ? (error) => (afterWrite(), done(error)) : afterWrite);
    this.insideWrite = false;
  }
}
