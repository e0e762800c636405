import { isAscii, isUtf8 } from 'node:buffer';
import type { RawMessage } from './codec.js';
import { applyMask, BINARY, FIN, LONG_MASKING, maskShort, TEXT } from './frame.js';
import { copyOf } from './long-buffers.js';

export interface ShortcutListener {
  tookMessage(message: RawMessage, size: number): void;
}

function isAsciiBetween(bytes: Buffer, start: number, end: number): boolean {
  if (end - start > 128) return isAscii(bytes.subarray(start, end));
  let seen = 0;
  for (let at = start; at < end; at++) seen |= bytes[at] as number;
  return seen < 0x80;
}

const longSize = (bytes: Buffer, at: number): number => bytes.readUInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);

/**
 * Delivers the frames at the start of `bytes`, up to `length`, that are each a whole, valid, uncompressed message, as
 * copies, and returns their length. It judges nothing: at any other frame it stops, and leaves that as it was for ws.
 */
export function takeSimpleFrames(bytes: Buffer, length: number, masked: boolean, listener: ShortcutListener): number {
  let at = 0;
  while (at + 2 <= length) {
    const first = bytes[at];
    const short = (bytes[at + 1] as number) ^ (masked ? 0x80 : 0);
    if (short > 127 || (first !== (FIN | TEXT) && first !== (FIN | BINARY))) break;
    const start = at + (short < 126 ? 2 : short === 126 ? 4 : 10) + (masked ? 4 : 0);
    if (start > length) break;
    const size = short < 126 ? short : short === 126 ? bytes.readUInt16BE(at + 2) : longSize(bytes, at + 2);
    const end = start + size;
    if (end > length) break;

    const key = masked ? bytes.readInt32LE(start - 4) : 0;
    const inOnePass = masked && size < LONG_MASKING;
    const unmaskedAscii = inOnePass && maskShort(bytes, start, end, key) < 0x80;
    if (masked && !inOnePass) applyMask(bytes, start, end, key);
    if (first === (FIN | BINARY)) {
      listener.tookMessage(copyOf(bytes, start, end), size);
    } else if (inOnePass ? unmaskedAscii : isAsciiBetween(bytes, start, end)) {
      listener.tookMessage(bytes.toString('latin1', start, end), size);
    } else if (isUtf8(bytes.subarray(start, end))) {
      listener.tookMessage(bytes.toString('utf8', start, end), size);
    } else {
      applyMask(bytes, start, end, key);
      break;
    }
    at = end;
  }
  return at;
}
