// An entry as stores keep it and announce it. Later releases must read it, so the layout is fixed:
// "sj1 <offset> <tag> <previous tag> <origin>\n", and then the body.
import { randomFillSync } from 'node:crypto';

/** A place in a room's journal: just after an entry, or with offset 0 before the first. */
export interface Position {
  /** Counts the room's entries, from 1. */
  readonly offset: number;
  /** Random. A store that has lost entries gives their offsets out again, but never their tags. */
  readonly tag: string;
  /** The tag at offset 0, which is new each time that the room is made. */
  readonly origin: string;
}

export interface Entry extends Position {
  /** The tag of the position before it. */
  readonly previous: string;
  readonly body: Buffer;
}

const HEAD = /^sj1 ([1-9]\d{0,14}) ([\w-]{16}) ([\w-]{16}) ([\w-]{16})\n/;
const CURSOR = /^(0|[1-9]\d{0,14})-([\w-]{16})$/;
export const MAX_HEAD = 71;

const TAG_BYTES = 12;
const random = Buffer.alloc(TAG_BYTES * 64);
let used = random.length;

/** 96 random bits, in 16 letters, digits, `_` and `-`. It is cut from no longer string, which it would keep alive. */
export function newTag(): string {
  if (used === random.length) used = (randomFillSync(random), 0);
  return random.toString('base64url', used, (used += TAG_BYTES));
}

/** The entry that comes after `head`. It has memory of its own, so keeping it pins no pool. */
export function encodeEntry(head: Position, tag: string, body: Uint8Array): Buffer {
  const line = `sj1 ${head.offset + 1} ${tag} ${head.tag} ${head.origin}\n`;
  const bytes = Buffer.allocUnsafeSlow(line.length + body.length);
  bytes.set(body, bytes.write(line, 'latin1'));
  return bytes;
}

/** Throws on anything that `encodeEntry` did not make. */
export function decodeEntry(received: Uint8Array): Entry {
  const bytes = Buffer.from(received.buffer, received.byteOffset, received.length);
  const [line, offset, tag = '', previous = '', origin = ''] = HEAD.exec(bytes.toString('latin1', 0, MAX_HEAD)) ?? [];
  if (!line) throw new TypeError('it is not an entry of a journal');
  return { offset: Number(offset), tag, previous, origin, body: bytes.subarray(line.length) };
}

/** Nobody can guess a tag, so a cursor needs no signature, and is of no use in another room. */
export function cursorOf({ offset, tag }: Omit<Position, 'origin'>): string {
  return `${offset}-${tag}`;
}

/** Takes a peer's input. */
export function parseCursor(cursor: unknown): Omit<Position, 'origin'> | undefined {
  const [, offset, tag] = (typeof cursor === 'string' && CURSOR.exec(cursor)) || [];
  return tag === undefined ? undefined : { offset: Number(offset), tag };
}
