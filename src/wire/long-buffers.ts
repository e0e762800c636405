// Memory for messages. With long ones, the page faults of fresh memory cost as much as the kernel's reads and writes.
import { ownTimer } from '../base/clock.js';

/** From this size on, a message's memory is worth some care. */
export const LONG = 16 * 1024;
const MAX_SPARES = 8;
/** In elements. A longer array would count as a large object. */
const MAX_BALLAST = 16_000;
const KEEP_LATEST = 1000;

/** Held weakly, so that a quiet program gives them up. */
const spares: WeakRef<ArrayBuffer>[] = [];
/**
 * If a garbage collection frees all long buffers at once, malloc hands their pages back, and each must be faulted in
 * again. The latest lies above the others, so while it lives, they are reused.
 */
let latest: [buffer: Buffer, ballast: unknown[]] | undefined;

/** It shares no memory, so a handler that keeps it holds no other peer's bytes. */
export function allocate(size: number): Buffer {
  const buffer = Buffer.allocUnsafeSlow(size);
  if (size < LONG) return buffer;
  if (latest === undefined) ownTimer(() => (latest = undefined), KEEP_LATEST).unref();
  // A buffer does not fill V8's young generation, so a program that only passes them on would never scavenge, and
  // would free them by full collections. An array a quarter of its size brings the scavenges about.
  latest = [buffer, new Array<unknown>(Math.min(size >> 5, MAX_BALLAST))];
  return buffer;
}

export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = allocate(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}

/** For text, which is bytes only for a moment. Its content is whatever it held before. */
export function borrow(size: number): Buffer {
  const spare = spares.pop()?.deref();
  return spare && spare.byteLength >= size ? Buffer.from(spare, 0, size) : allocate(size);
}

/** Nothing may use it afterwards. */
export function giveBack(borrowed: Buffer): void {
  if (spares.push(new WeakRef(borrowed.buffer as ArrayBuffer)) > MAX_SPARES) spares.shift();
}
