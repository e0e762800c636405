// What a send queue holds: frames that are ready for the socket, and jobs that have yet to become frames.
import type { Span } from '../frame.js';
import type { Encoded } from '../message.js';
import type { OutgoingStream } from './outgoing-stream.js';

/** The least that a waiting job counts against a limit: about what its objects take on the heap. */
export const ENTRY_COST = 256;
/** A stream that waits holds its source, with that one's buffers and perhaps a descriptor. */
export const STREAM_COST = 4096;

export interface MessageJob {
  readonly kind: 'message';
  readonly message: Encoded;
  /** If its link ends before its turn, it waits for the next. */
  readonly outlivesLink?: boolean;
  /** Its turn has come. */
  begun?(): void;
  dropped?(): void;
}

export type Job =
  | MessageJob
  /** Small messages that only wait their turn. They share one entry. */
  | { readonly kind: 'frames'; readonly frames: Frames }
  | { readonly kind: 'stream'; readonly stream: OutgoingStream }
  /** Messages that are made when their turn comes. */
  | { readonly kind: 'supply'; readonly done: boolean; take(): MessageJob | undefined }
  /** Nothing passes it until it is removed. */
  | { readonly kind: 'gate' }
  | { readonly kind: 'close'; readonly payload: Buffer };

export abstract class Entry {
  previous: Entry | undefined = undefined;
  next: Entry | undefined = undefined;
}

export class Waiting<Of extends Job = Job> extends Entry {
  size: number;
  cost: number;
  queued = false;

  /** A `held` job waits for this end, not for the peer: for a link, for `open` or for the pace. */
  constructor(
    readonly job: Of,
    public held = false,
  ) {
    super();
    const of: Job = job;
    this.size = of.kind === 'message' ? of.message.size : 0;
    this.cost = of.kind === 'stream' ? STREAM_COST : of.kind === 'message' ? Math.max(ENTRY_COST, this.size) : 0;
  }
}

/** Whole frames, end to end. At first they lie in a buffer that others share. */
export class Frames extends Entry {
  /** Whether a part has gone to the socket, so that the rest must follow at once. */
  leaving = false;
  private owned = false;

  constructor(
    public buffer: Buffer,
    public start: number,
    public end: number,
  ) {
    super();
  }

  get size(): number {
    return this.end - this.start;
  }

  append({ buffer, start, end }: Span): void {
    if (!this.owned || this.end + end - start > this.buffer.length) this.own(end - start);
    this.end += buffer.copy(this.buffer, this.end, start, end);
  }

  /** Moves them to a buffer of their own, so that they keep no shared slab alive. */
  own(extra = 0): void {
    const buffer = Buffer.allocUnsafe(Math.max(ENTRY_COST, this.size * 2 + extra));
    this.end = this.buffer.copy(buffer, 0, this.start, this.end);
    this.start = 0;
    this.buffer = buffer;
    this.owned = true;
  }
}
