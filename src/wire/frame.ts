import { randomFillSync } from 'node:crypto';

/** A message's content: a string is text, and bytes are binary unless said otherwise. */
export type Payload = string | Uint8Array;

// The first byte of a frame (RFC 6455 §5.2).
export const FIN = 0x80;
export const COMPRESSED = 0x40;
export const CONTINUATION = 0x0;
export const TEXT = 0x1;
export const BINARY = 0x2;
export const CLOSE = 0x8;
export const PING = 0x9;
export const PONG = 0xa;

export const MAX_CONTROL_PAYLOAD = 125;
export const MAX_CONTROL_HEADER = 6;

/** Whole frames, as a range of a buffer. */
export interface Span {
  readonly buffer: Buffer;
  readonly start: number;
  readonly end: number;
}

// Small frames are laid end to end in a shared slab. Those for one socket, and a burst of broadcasts
// for every member, then form a single range, which goes out in one write with no copy.
const SLAB_SIZE = 64 * 1024;
export const MAX_SLAB_FRAME = 8 * 1024;
let slab = Buffer.alloc(0);
let slabUsed = 0;

const maskKeys = Buffer.alloc(8 * 1024);
let maskKeysUsed = maskKeys.length;

export function sizeOf(payload: Payload): number {
  return typeof payload === 'string' ? Buffer.byteLength(payload) : payload.length;
}

/**
 * Copies the payload into a frame, so the caller may reuse its bytes at once.
 * A frame that will be kept for long must not be `pooled`, or it pins a whole slab.
 */
export function frame(first: number, payload: Payload, size: number, masked: boolean, pooled = true): Span {
  const header = (size < 126 ? 2 : size < 65_536 ? 4 : 10) + (masked ? 4 : 0);
  const length = header + size;
  let buffer: Buffer;
  let start = 0;
  if (length > MAX_SLAB_FRAME || !pooled) {
    buffer = Buffer.allocUnsafeSlow(length);
  } else {
    if (slabUsed + length > slab.length) {
      slab = Buffer.allocUnsafeSlow(SLAB_SIZE);
      slabUsed = 0;
    }
    buffer = slab;
    start = slabUsed;
    slabUsed += length;
  }

  buffer[start] = first;
  buffer[start + 1] = (size < 126 ? size : size < 65_536 ? 126 : 127) | (masked ? 0x80 : 0);
  if (size >= 65_536) buffer.writeBigUInt64BE(BigInt(size), start + 2);
  else if (size >= 126) buffer.writeUInt16BE(size, start + 2);

  const body = start + header;
  if (typeof payload !== 'string') buffer.set(payload, body);
  else buffer.write(payload, body, size, size === payload.length ? 'latin1' : 'utf8');
  if (masked) mask(buffer, body, size);
  return { buffer, start, end: start + length };
}

/** Writes a fresh key before `body`, and applies it (RFC 6455 §5.3). */
function mask(buffer: Buffer, body: number, size: number): void {
  if (maskKeysUsed === maskKeys.length) {
    randomFillSync(maskKeys);
    maskKeysUsed = 0;
  }
  const key = body - 4;
  for (let i = 0; i < 4; i++) buffer[key + i] = maskKeys[maskKeysUsed++] as number;
  applyMask(buffer, body, body + size, buffer.readInt32LE(key));
}

/** Masks or unmasks a range in place. `key` is the four bytes, little-endian. Returns the result's bytes, ORed. */
export function applyMask(buffer: Buffer, start: number, end: number, key: number): number {
  let at = start;
  let seen = 0;
  if (end - start >= 128) {
    const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    for (; at + 4 <= end; at += 4) {
      const word = view.getInt32(at, true) ^ key;
      view.setInt32(at, word, true);
      seen |= word;
    }
    seen |= (seen >> 8) | (seen >> 16) | (seen >> 24);
  }
  for (let shift = 0; at < end; at++, shift = (shift + 8) & 31) seen |= (buffer[at] as number) ^= (key >> shift) & 0xff;
  return seen & 0xff;
}
