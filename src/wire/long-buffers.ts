// Memory for messages. With long ones, the page faults of fresh memory cost as much as the kernel's reads and writes.
import { allocate } from '../base/node-internals.js';

/** From this size on, a message's memory is worth some care. */
export const LONG = 16 * 1024;
/** Node's own bound for its pool differs between releases. */
const POOLED = 4096;
const MAX_SPARES = 8;
const LONGEST_SPARE = 16 * 2 ** 20;

/** By their size, a power of two. They are held weakly, so that a quiet program gives them up. */
const spares = new Map<number, WeakRef<ArrayBufferLike>[]>();

/** A short copy lies in Node's pool, which cannot be transferred. Any other has an ArrayBuffer to itself. */
export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const size = end - start;
  const copy = size < POOLED ? Buffer.allocUnsafe(size) : size < LONG ? Buffer.allocUnsafeSlow(size) : allocate(size);
  bytes.copy(copy, 0, start, end);
  return copy;
}

/** For text, which is bytes only for a moment. Its content is whatever it held before. */
export function borrow(size: number): Buffer {
  if (size > LONGEST_SPARE) return allocate(size);
  const capacity = 2 ** Math.ceil(Math.log2(size));
  return Buffer.from(spares.get(capacity)?.pop()?.deref() ?? allocate(capacity).buffer, 0, size);
}

/** Nothing may use it afterwards. */
export function giveBack({ buffer }: Buffer): void {
  if (buffer.byteLength > LONGEST_SPARE) return;
  const alike = spares.get(buffer.byteLength) ?? [];
  spares.set(buffer.byteLength, alike);
  if (alike.push(new WeakRef(buffer)) > MAX_SPARES) alike.shift();
}
