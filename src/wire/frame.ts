import { randomFillSync } from 'node:crypto';
import { borrow, giveBack } from './long-buffers.js';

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
  const header = headerLength(size) + (masked ? 4 : 0);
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

  writeHeader(buffer, start, first, size, masked);
  const body = start + header;
  writePayload(buffer, body, payload, size);
  if (masked) mask(buffer, body, size);
  return { buffer, start, end: start + length };
}

/** Gives `use` a server's frame, in parts that it must not keep. Bytes are not copied, and text needs no new buffer. */
export function withFrame<Result>(
  first: number,
  payload: Payload,
  size: number,
  use: (parts: Uint8Array[]) => Result,
): Result {
  const header = headerLength(size);
  const buffer = typeof payload === 'string' ? borrow(header + size) : Buffer.allocUnsafe(header);
  writeHeader(buffer, 0, first, size, false);
  if (typeof payload !== 'string') return use([buffer, payload]);
  writePayload(buffer, header, payload, size);
  const result = use([buffer]);
  giveBack(buffer);
  return result;
}

function writePayload(buffer: Buffer, at: number, payload: Payload, size: number): void {
  if (typeof payload !== 'string') buffer.set(payload, at);
  else buffer.write(payload, at, size, size === payload.length ? 'latin1' : 'utf8');
}

export function headerLength(size: number): number {
  return size < 126 ? 2 : size < 65_536 ? 4 : 10;
}

function writeHeader(buffer: Buffer, start: number, first: number, size: number, masked: boolean): void {
  buffer[start] = first;
  buffer[start + 1] = (size < 126 ? size : size < 65_536 ? 126 : 127) | (masked ? 0x80 : 0);
  if (size >= 65_536) buffer.writeBigUInt64BE(BigInt(size), start + 2);
  else if (size >= 126) buffer.writeUInt16BE(size, start + 2);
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

/** From this length on, whole words are worth the views that they need. */
export const LONG_MASKING = 256;
const wideKey = new BigInt64Array(1);
const wideKeyBytes = new Uint8Array(wideKey.buffer);

const keyByte = (key: number, offset: number): number => (key >> ((offset & 3) << 3)) & 0xff;

/** `applyMask` byte by byte, beginning `offset` bytes into the key. Returns the result's bytes, ORed. */
export function maskShort(buffer: Buffer, start: number, end: number, key: number, offset = 0): number {
  const a = keyByte(key, offset);
  const b = keyByte(key, offset + 1);
  const c = keyByte(key, offset + 2);
  const d = keyByte(key, offset + 3);
  let seen = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    seen |= (buffer[at] as number) ^= a;
    seen |= (buffer[at + 1] as number) ^= b;
    seen |= (buffer[at + 2] as number) ^= c;
    seen |= (buffer[at + 3] as number) ^= d;
  }
  for (; at < end; at++) seen |= (buffer[at] as number) ^= keyByte(key, offset++);
  return seen;
}

/** Masks or unmasks a range in place. `key` is the four bytes, little-endian. */
export function applyMask(buffer: Buffer, start: number, end: number, key: number): void {
  if (end - start < LONG_MASKING) return void maskShort(buffer, start, end, key);
  const lead = -(buffer.byteOffset + start) & 7;
  const count = Math.floor((end - start - lead) / 32) * 4;
  for (let at = 0; at < 8; at++) wideKeyBytes[at] = keyByte(key, lead + at);
  maskShort(buffer, start, start + lead, key);
  maskWords(new BigInt64Array(buffer.buffer, buffer.byteOffset + start + lead, count));
  maskShort(buffer, start + lead + count * 8, end, key, lead);
}

/** V8 compiles this to machine words, and four to a step are up to twice as fast as one. */
function maskWords(words: BigInt64Array): void {
  const key = wideKey[0] as bigint;
  for (let at = 0; at < words.length; at += 4) {
    (words[at] as bigint) ^= key;
    (words[at + 1] as bigint) ^= key;
    (words[at + 2] as bigint) ^= key;
    (words[at + 3] as bigint) ^= key;
  }
}
