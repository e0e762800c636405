import { PAGE } from '../../../rooms/journal/store.js';
import { MOST_OVERHEAD, type Message, type Summary } from './journal-message.js';
import type { JournalStream } from './journal-stream.js';

const STEP_FACTOR = 16;
const MAX_LANES = 16;
/** A lane ends with a request that is wasted, so a short one is not worth it. */
const MESSAGES_PER_LANE = 4;

interface Size {
  readonly entries: number;
  readonly bytes: number;
}

/**
 * The message that has the entry at `offset`, or the room's first if that entry is gone. Most reads are for a follower
 * that is a few entries behind, so it looks back from the last message, in growing steps.
 */
export async function messageWith(stream: JournalStream, key: string, offset: number, last: Message): Promise<Message> {
  const isReached = ({ head }: Summary): boolean => head.offset >= offset;
  let found = last;
  for (let back = last.first - offset, from = last.seq; found.first > offset && from > 1; back *= STEP_FACTOR) {
    from = Math.max(last.seq - back, 1);
    const message = (await stream.next(key, from)) ?? found;
    if (!isReached(message)) return stream.seek(key, message.seq + 1, found, isReached);
    found = message;
  }
  return found;
}

/**
 * The entries from `offset`, which is in `first`, on. They are together at most `bytes` long, unless the first alone is
 * longer. `last` is the room's last message.
 */
export async function readPage(
  stream: JournalStream,
  key: string,
  { first, last }: { first: Message; last: Summary },
  offset: number,
  bytes: number,
): Promise<Buffer[]> {
  const page: Buffer[] = [];
  let size = 0;
  /** Says whether the page may go on. A trim while it is being read ends it early. */
  function take(message: Message): boolean {
    if (message.head.origin !== last.head.origin || message.first > offset + page.length) return false;
    for (const entry of message.entries.slice(offset + page.length - message.first)) {
      if ((size += entry.length) > bytes && page.length > 0) return false;
      if (page.push(entry) >= PAGE.entries || size >= Math.min(bytes, PAGE.bytes)) return false;
    }
    return message.head.offset < last.head.offset;
  }
  if (!take(first)) return page;
  const left = { entries: PAGE.entries - page.length, bytes: Math.min(bytes, PAGE.bytes) - size };
  (await messagesAfter(stream, key, first, last, left)).every(take);
  return page;
}

/**
 * A request gives one message, and only that tells where to ask for the next. So the stretch of the stream in which
 * the wanted messages probably lie is cut into lanes, which are walked side by side. The last lane has no end.
 */
async function messagesAfter(
  stream: JournalStream,
  key: string,
  from: Message,
  last: Summary,
  wanted: Size,
): Promise<Message[]> {
  const isWanted = (first: number, bytesBefore: number): boolean => {
    const entries = first - from.head.offset - 1;
    const leastBytes = bytesBefore - from.bytesAfter - entries * MOST_OVERHEAD;
    return first <= last.head.offset && entries < wanted.entries && (entries === 0 || leastBytes < wanted.bytes);
  };
  async function walk(seq: number, end: number): Promise<Message[]> {
    const messages: Message[] = [];
    while (seq < end) {
      const message = await stream.next(key, seq);
      if (!message || message.seq >= end || !isWanted(message.first, message.bytesBefore)) break;
      if (message.entries.length > 0) messages.push(message);
      if (!isWanted(message.head.offset + 1, message.bytesAfter)) break;
      seq = message.seq + 1;
    }
    return messages;
  }
  const entries = last.head.offset - from.head.offset;
  const part = Math.min(1, wanted.entries / entries, wanted.bytes / (last.bytesAfter - from.bytesAfter));
  const messages = (entries * part) / Math.max(from.entries.length, 1);
  const lanes = Math.min(Math.ceil(messages / MESSAGES_PER_LANE), MAX_LANES);
  const startOf = (lane: number): number =>
    lane < lanes ? from.seq + 1 + Math.floor(((last.seq - from.seq) * part * lane) / lanes) : Infinity;
  return (await Promise.all(Array.from({ length: lanes }, (_, lane) => walk(startOf(lane), startOf(lane + 1))))).flat();
}
