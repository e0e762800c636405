import type { Socket } from 'node:net';
import { unowned } from '../../base/owners.js';
import { Queue } from '../../base/queue.js';
import { immediate } from '../../base/turns.js';
import { encodeFrame, frameSize, writeFrame, type Kind } from './frames.js';

const SLAB = 64 * 1024;
/** A write counts as waiting until all of it has gone, so a backlog goes in parts of about this size. */
const MAX_WRITE = 2 ** 20;

/**
 * The frames that wait for one socket, which are written at the end of the event loop's turn. Small ones are copied
 * end to end into slabs, so none pins the buffer that it was read into, and the memory held is `size` and two slabs.
 */
export class Outbox {
  /** Bytes that the system has yet to take. */
  size = 0;
  private readonly pieces = new Queue<Buffer>();
  private slab = Buffer.allocUnsafeSlow(SLAB);
  /** The part of the slab that is filled, and not yet among the pieces. */
  private start = 0;
  private end = 0;
  /** A write is due, or under way. */
  private busy = false;

  constructor(private readonly socket: Socket) {}

  /** The body is copied. */
  send(kind: Kind, name: string, body: Uint8Array): void {
    const size = frameSize(name, body);
    if (size > SLAB - this.end) return this.forward(encodeFrame(kind, name, body));
    writeFrame(this.slab, this.end, kind, name, body);
    this.end += size;
    this.added(size);
  }

  /** A large frame is kept as it is, and shared by all the outboxes that it goes to. */
  forward(frame: Buffer): void {
    if (frame.length >= SLAB && frame.length === frame.buffer.byteLength) {
      this.seal();
      this.pieces.push(frame);
    } else {
      this.copy(frame);
    }
    this.added(frame.length);
  }

  private copy(bytes: Buffer): void {
    while (bytes.length > SLAB - this.end) {
      bytes = bytes.subarray(bytes.copy(this.slab, this.end));
      this.end = SLAB;
      this.seal();
      this.slab = Buffer.allocUnsafeSlow(SLAB);
      this.start = this.end = 0;
    }
    this.slab.set(bytes, this.end);
    this.end += bytes.length;
  }

  private seal(): void {
    if (this.end > this.start) this.pieces.push(this.slab.subarray(this.start, this.end));
    this.start = this.end;
  }

  private added(size: number): void {
    this.size += size;
    if (this.busy) return;
    this.busy = true;
    unowned(() => immediate(() => this.write()));
  }

  private write(): void {
    const { socket, pieces } = this;
    if (!socket.writable) return;
    this.seal();
    let size = 0;
    socket.cork();
    for (let piece = pieces.shift(); piece; piece = pieces.shift()) {
      size += piece.length;
      if (size >= MAX_WRITE || pieces.length === 0) {
        socket.write(piece, (error) => error || this.written(size));
        break;
      }
      socket.write(piece);
    }
    socket.uncork();
  }

  private written(size: number): void {
    this.size -= size;
    if (this.size > 0) return this.write();
    // Nothing refers to the slab now, so it is filled again from its start.
    this.start = this.end = 0;
    this.busy = false;
  }
}
