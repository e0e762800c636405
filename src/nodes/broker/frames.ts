// What a node and the hub say to each other. After a reload the hub may be of an older release, so the layout is fixed:
// the whole frame's size (4 bytes), its kind (1), the name's size (2), the name, the body.
import { SockvisorError } from '../../base/errors.js';

/** The hub answers `flush`, `claim`, `release` and `ask` in order, each with a `reply` or a `failure`. */
export const Kind = {
  publish: 1,
  subscribe: 2,
  unsubscribe: 3,
  flush: 4,
  claim: 5,
  release: 6,
  ask: 7,
  reply: 8,
  failure: 9,
} as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

/** A little under 16 MiB, so that two such messages may wait for one node. */
export const MAX_BODY = 16_000_000;
export const NO_BODY = Buffer.alloc(0);
const HEADER = 7;
const MAX_NAME = 0xffff;

/** It throws for what no frame can hold. */
export function encodeFrame(kind: Kind, name: string, body: Uint8Array): Buffer {
  const nameSize = Buffer.byteLength(name);
  if (nameSize > MAX_NAME) {
    const message = `A channel or key of ${nameSize} bytes is over the limit of ${MAX_NAME}. Shorten it.`;
    throw new SockvisorError('INVALID_ARGUMENT', message);
  }
  if (body.length > MAX_BODY) {
    const message = `A message of ${body.length} bytes is over the limit of ${MAX_BODY} between nodes. Send less at a time.`;
    throw new SockvisorError('MESSAGE_TOO_BIG', message);
  }
  const frame = Buffer.allocUnsafe(HEADER + nameSize + body.length);
  frame.writeUInt32BE(frame.length);
  frame[4] = kind;
  frame.writeUInt16BE(nameSize, 5);
  frame.write(name, HEADER);
  frame.set(body, HEADER + nameSize);
  return frame;
}

export const kindOf = (frame: Buffer): Kind => frame[4] as Kind;
export const nameOf = (frame: Buffer): string => frame.toString('utf8', HEADER, HEADER + frame.readUInt16BE(5));
export const bodyOf = (frame: Buffer): Buffer => frame.subarray(HEADER + frame.readUInt16BE(5));

/** The body of a `claim`: the time to live (8 bytes), then the holder. */
export function encodeClaim(holder: string, ttl: number): Buffer {
  const body = Buffer.allocUnsafe(8 + Buffer.byteLength(holder));
  body.write(holder, body.writeDoubleBE(ttl));
  return body;
}

export function decodeClaim(body: Buffer): { holder: string; ttl: number } {
  const ttl = body.length < 8 ? NaN : body.readDoubleBE();
  if (!Number.isFinite(ttl)) throw new TypeError('a claim has no time to live');
  return { holder: body.toString('utf8', 8), ttl };
}

function checkedSize(bytes: Buffer, at: number): number {
  const size = bytes.readUInt32BE(at);
  const kind = bytes[at + 4] ?? 0;
  const bodySize = size - HEADER - bytes.readUInt16BE(at + 5);
  if (kind < Kind.publish || kind > Kind.failure || bodySize < 0 || bodySize > MAX_BODY)
    throw new TypeError('the bytes are not a frame');
  return size;
}

/** Cuts a stream into frames. One that lies within a chunk is a view of it, and any other is copied once. */
export class FrameReader {
  private readonly header = Buffer.alloc(HEADER);
  /** What is being filled: `header` until the frame's size is known, and then the frame. */
  private partial = this.header;
  private filled = 0;

  /** A frame's bytes are never written to again. */
  constructor(private readonly onFrame: (frame: Buffer) => void) {}

  /** It throws on garbage, and is of no use after that. */
  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) {
      const left = chunk.length - at;
      const size = this.filled === 0 && left >= HEADER ? checkedSize(chunk, at) : Infinity;
      if (size <= left) this.onFrame(chunk.subarray(at, (at += size)));
      else at += this.fill(chunk, at);
    }
  }

  /** Says how many bytes it took. */
  private fill(chunk: Buffer, at: number): number {
    const taken = chunk.copy(this.partial, this.filled, at);
    this.filled += taken;
    if (this.partial === this.header && this.filled === HEADER) {
      this.partial = Buffer.allocUnsafe(checkedSize(this.header, 0));
      this.partial.set(this.header);
    }
    if (this.filled === this.partial.length) {
      const frame = this.partial;
      this.partial = this.header;
      this.filled = 0;
      this.onFrame(frame);
    }
    return taken;
  }
}
