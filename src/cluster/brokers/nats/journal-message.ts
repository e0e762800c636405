// A message on a room's subject. Later releases must read it, so the layout is fixed:
// "sjm1 <offset> <tag> <origin> <bytes before>", " <length>" for each entry, "\n", and then the entries.
// The position is the room's head after them. A message with no entry is a marker, which only keeps that position.
import { newTag, type Position } from '../../../rooms/journal/entry.js';

const LINE = /^sjm1 (\d+) ([\w-]{16}) ([\w-]{16}) (\d+)((?: \d+)*)$/;
/** About what JetStream adds to a message: its record, the subject and the guard's headers. */
const RECORD_OVERHEAD = 224;
/** The most that a message with one entry counts for, beyond that entry. */
export const MOST_OVERHEAD = RECORD_OVERHEAD + 80;

/** Where a room's next message goes. */
export interface Tail {
  /** In the stream. It is 0 for a room that has no message. */
  readonly seq: number;
  readonly head: Position;
  /** All the bytes that the room has been given, so that two messages tell the size of what lies between them. */
  readonly bytesAfter: number;
}

export interface Summary extends Tail {
  /** By the server's clock. */
  readonly time: number;
  /** The offset of its first entry. A marker's is one past the head. */
  readonly first: number;
  readonly bytesBefore: number;
}

export interface Message extends Summary {
  readonly entries: readonly Buffer[];
}

export const storedSize = (message: Uint8Array): number => message.length + RECORD_OVERHEAD;

export function newRoom(): Tail {
  const tag = newTag();
  return { seq: 0, head: { offset: 0, tag, origin: tag }, bytesAfter: 0 };
}

export function encodeMessage(head: Position, bytesBefore: number, entries: readonly Buffer[]): Buffer {
  const fields = ['sjm1', head.offset, head.tag, head.origin, bytesBefore, ...entries.map(({ length }) => length)];
  return Buffer.concat([Buffer.from(`${fields.join(' ')}\n`), ...entries]);
}

export function decodeMessage(bytes: Buffer, seq: number, time: number): Message {
  let end = bytes.indexOf('\n') + 1;
  const [line, offset, tag = '', origin = '', before, lengths = ''] =
    LINE.exec(bytes.toString('latin1', 0, end - 1)) ?? [];
  const entries = (lengths.match(/\d+/g) ?? []).map((length) => bytes.subarray(end, (end += Number(length))));
  if (!line || end !== bytes.length) throw new TypeError(`message ${seq} of the stream is not a journal's`);
  const head = { offset: Number(offset), tag, origin };
  const bytesBefore = Number(before);
  const first = head.offset + 1 - entries.length;
  return { seq, time, head, first, bytesBefore, bytesAfter: bytesBefore + storedSize(bytes), entries };
}

/** What can be remembered of a message without holding on to its bytes. */
export function summaryOf({ seq, time, head, first, bytesBefore, bytesAfter }: Summary): Summary {
  return { seq, time, head, first, bytesBefore, bytesAfter };
}
