import type { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers';
import { Queue } from '../../base/queue.js';
import type { Span } from '../frame.js';
import { isPlainSocket, writeDirectly } from './direct-write.js';

/** A range this long is written on its own, without waiting for the end of the turn. */
const LARGE = 32 * 1024;
/** For a socket that is behind, this many small ranges are copied into one, so that they pin no slabs. */
const MAX_LOOSE = 16;
/** A longer write is cut up, so that its progress shows. */
const MAX_WRITE = 1024 * 1024 + 16;

let dirty: Outbox[] = [];
let lastSlice: Buffer | undefined;
let lastSpan: { buffer?: Buffer; start: number; end: number } = { start: 0, end: 0 };

/** After all the reads of one turn of the event loop, so that what they caused for a socket is one write. */
function flushDirty(): void {
  const outboxes = dirty;
  dirty = [];
  for (const outbox of outboxes) outbox.endOfTurn();
}

/** The members of a room hold the same range, and can share one view of it. */
function slice(buffer: Buffer, start: number, end: number): Buffer {
  if (start === 0 && end === buffer.length) return buffer;
  if (lastSpan.buffer !== buffer || lastSpan.start !== start || lastSpan.end !== end) {
    lastSpan = { buffer, start, end };
    lastSlice = buffer.subarray(start, end);
  }
  return lastSlice as Buffer;
}

function join(chunks: Buffer[]): Buffer {
  if (chunks.length === 1) return chunks[0] as Buffer;
  return Buffer.concat(chunks);
}

export interface OutboxOwner {
  /** Whether it needs to hear of the next write. */
  readonly listening: boolean;
  /** A write has left this process. */
  wrote(): void;
}

/**
 * The frames on their way to one socket, in order. They leave through four places, newest first: the open
 * range, the loose ranges, the queue, and the rest of a write that was cut up. The socket gets more only once
 * it has taken all before, so the backlog stays here, where it can be measured and discarded frame by frame.
 */
export class Outbox {
  /** Bytes that have not been offered to the socket. */
  waiting = 0;
  /** How many writes have completed. */
  writes = 0;
  private buffer: Buffer | undefined = undefined;
  private start = 0;
  private end = 0;
  private loose: Buffer[] | undefined = undefined;
  private queue: Queue<Buffer> | undefined = undefined;
  private rest: Buffer | undefined = undefined;
  private readonly plain: boolean;
  private listed = false;
  private blocked = false;
  private written: (() => void) | undefined = undefined;

  constructor(
    private readonly socket: Duplex,
    private readonly owner: OutboxOwner,
  ) {
    this.plain = isPlainSocket(socket);
  }

  /** All bytes that have not left this process. */
  get buffered(): number {
    return this.waiting + (this.rest?.length ?? 0) + this.socket.writableLength;
  }

  /** Whether the socket has yet to take an earlier write. */
  get stalled(): boolean {
    return this.socket.writableLength > 0;
  }

  add({ buffer, start, end }: Span): void {
    this.waiting += end - start;
    if (buffer === this.buffer && start === this.end) {
      this.end = end;
      return;
    }
    const full = this.buffer !== undefined && this.seal();
    this.buffer = buffer;
    this.start = start;
    this.end = end;
    if (full || end - start >= LARGE) return this.flush();
    if (this.listed) return;
    this.listed = true;
    if (dirty.push(this) === 1) setImmediate(flushDirty);
  }

  endOfTurn(): void {
    this.listed = false;
    this.flush();
  }

  /** Gives the socket as much as it will take without buffering. */
  flush(): void {
    const { socket, buffer } = this;
    if (!socket.writable) return this.discard();
    if (buffer !== undefined && this.waiting === this.end - this.start && this.waiting <= MAX_WRITE) {
      if (this.rest === undefined && socket.writableLength === 0) {
        this.buffer = undefined;
        this.waiting = 0;
        return this.writeRange(buffer, this.start, this.end);
      }
    }
    if (buffer !== undefined) this.seal();
    while (socket.writableLength === 0 && socket.writable) {
      const chunk = this.next();
      if (chunk === undefined) break;
      this.write(chunk);
    }
    this.blocked = this.waiting > 0 || this.rest !== undefined;
  }

  /** Drops every frame that has not begun to leave. */
  discard(): void {
    this.buffer = this.loose = this.queue = undefined;
    this.waiting = 0;
  }

  private writeRange(buffer: Buffer, start: number, end: number): void {
    const done = this.plain && !this.owner.listening ? writeDirectly(this.socket, buffer, start, end - start) : 0;
    if (start + done < end) this.write(slice(buffer, start + done, end));
    else this.writes++;
  }

  private write(chunk: Buffer): void {
    this.written ??= (): void => {
      this.writes++;
      if (this.blocked) this.flush();
      this.owner.wrote();
    };
    this.socket.write(chunk, this.written);
  }

  /** Closes the open range, and says whether that made something worth writing now. */
  private seal(): boolean {
    const chunk = slice(this.buffer as Buffer, this.start, this.end);
    this.buffer = undefined;
    if (chunk.length < LARGE && (this.loose ??= []).push(chunk) < MAX_LOOSE) return false;
    this.queue ??= new Queue();
    if (this.loose) this.queue.push(Buffer.concat(this.loose));
    if (chunk.length >= LARGE) this.queue.push(chunk);
    this.loose = undefined;
    return this.waiting >= LARGE;
  }

  private next(): Buffer | undefined {
    const chunk = this.rest ?? this.take();
    this.rest = chunk && chunk.length > MAX_WRITE ? chunk.subarray(MAX_WRITE) : undefined;
    return this.rest ? chunk?.subarray(0, MAX_WRITE) : chunk;
  }

  private take(): Buffer | undefined {
    const chunks: Buffer[] = [];
    let size = 0;
    for (
      let head;
      (head = this.queue?.peek()) && (size === 0 || size + head.length <= LARGE * 2);
      size += head.length
    ) {
      chunks.push(this.queue?.shift() as Buffer);
    }
    if (this.queue?.length === 0) this.queue = undefined;
    if (!this.queue && this.loose && size < LARGE) {
      chunks.push(...this.loose);
      this.loose = undefined;
    }
    if (chunks.length === 0) return undefined;
    const chunk = join(chunks);
    this.waiting -= chunk.length;
    return chunk;
  }
}
