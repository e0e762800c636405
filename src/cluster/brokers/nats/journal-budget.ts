import { waitAtMost } from '../../../base/clock.js';
import { summaryOf, type Message, type Summary } from './journal-message.js';
import { inParallel, type JournalStream } from './journal-stream.js';

/** Parts of a limit. A node sees only its own writes, so it looks at the stream often, and trims before it is full. */
const CHECK_EVERY = 1 / 32;
const TRIM_FROM = 7 / 8;
const TRIM_TO = 3 / 4;
/** The part of `maxBytes` that rooms' positions alone may take. */
const FOR_MARKERS = 1 / 4;
const MARKER_SIZE = 280;
/** The stream's subjects that are no room's. */
const OWN_SUBJECTS = 2;
/** A trim of many rooms takes longer than a write should wait. The stream has space to spare meanwhile. */
const MAX_WAIT = 1000;
/** A trim measures this many rooms first. It may pass over the others if they take at most this part of the space. */
const SURVEY = { first: 64, othersAtMost: 3 / 4 };

interface Room {
  readonly key: string;
  readonly last: Summary;
  /** Of the messages that have entries to be kept. */
  readonly bytes: number;
}

const sizeOf = ({ bytes }: Room): number => bytes || MARKER_SIZE;

/** The size to which the largest must be cut, for all to fit in `total`. */
export function fairShare(sizes: readonly number[], total: number): number {
  let left = total;
  for (const [at, size] of sizes.toSorted((a, b) => a - b).entries()) {
    const share = left / (sizes.length - at);
    if (size > share) return share;
    left -= size;
  }
  return Infinity;
}

/** Holds a stream to `maxBytes` and `maxRooms`, by purging its largest rooms first. */
export class Budget {
  /** The part of either limit that this node has used since it last checked. */
  private used = Infinity;
  private checking: Promise<void> | undefined;
  private readonly maxRooms: number;

  constructor(private readonly stream: JournalStream) {
    const { maxRooms, maxBytes } = stream.limits;
    this.maxRooms = Math.min(maxRooms, Math.max((maxBytes * FOR_MARKERS) / MARKER_SIZE, 16));
  }

  /** Something to wait for before a write of that size, if it is time to check. It rejects if a trim fails. */
  admit(bytes: number): Promise<void> | undefined {
    if (this.used + bytes / this.stream.limits.maxBytes < CHECK_EVERY) return undefined;
    const checking = (this.checking ??= this.check(bytes).finally(() => (this.checking = undefined)));
    return Promise.race([checking, waitAtMost(MAX_WAIT, checking)]);
  }

  spent({ bytesBefore, bytesAfter }: Summary): void {
    const ofBytes = (bytesAfter - bytesBefore) / this.stream.limits.maxBytes;
    this.used += Math.max(ofBytes, bytesBefore === 0 ? 1 / this.maxRooms : 0);
  }

  private async check(coming: number): Promise<void> {
    const { maxBytes } = this.stream.limits;
    this.used = 0;
    try {
      const { bytes, num_subjects: subjects = 0 } = (await this.stream.api.info()).state;
      if (bytes + coming <= maxBytes * TRIM_FROM && subjects - OWN_SUBJECTS <= this.maxRooms) return;
      await this.trim(Math.max(maxBytes * TRIM_TO - coming, maxBytes / 2));
    } catch (error) {
      this.used = Infinity;
      throw error;
    }
  }

  private async trim(inAll: number): Promise<void> {
    const { measured, others } = await this.survey(inAll);
    const total = inAll - others;
    // Those with no entry first, and then the longest unused.
    const rooms = measured.sort((a, b) => Math.sign(a.bytes) - Math.sign(b.bytes) || a.last.seq - b.last.seq);
    const excess = rooms.length > this.maxRooms ? rooms.length - Math.ceil(this.maxRooms * TRIM_FROM) : 0;
    await inParallel(rooms.splice(0, excess), ({ key, last }) => this.stream.purge(key, last.seq + 1));

    const sizes = rooms.map(sizeOf);
    const share = fairShare(sizes, total);
    let over = sizes.reduce((sum, size) => sum + size, -total);
    // Messages go whole, so a cut may free more than it must, and spare the rooms after it.
    const large = rooms.filter(({ bytes }) => bytes > share).sort((a, b) => b.bytes - a.bytes);
    const cuts = large.filter(({ bytes, last }) => {
      if (over <= 0) return false;
      over -= bytes - (last.bytesAfter - last.bytesBefore > share ? MARKER_SIZE : share);
      return true;
    });
    await inParallel(cuts, (room) => this.cut(room, share));
    await this.stream.noteTrim();
  }

  /**
   * Measures the rooms with the most messages, and more of them until the others are small on average, so that a trim
   * of a busy room costs no request for each quiet one. `others` is the size of those that it has passed over.
   */
  private async survey(total: number): Promise<{ measured: Room[]; others: number }> {
    const waiting = (await this.stream.rooms()).sort((a, b) => b.messages - a.messages);
    let measured: Room[] = [];
    for (let count = waiting.length > this.maxRooms ? Infinity : SURVEY.first; ; count *= 2) {
      const batch = await inParallel(waiting.splice(0, count), ({ key, messages }) => this.measure(key, messages));
      measured = measured.concat(batch.filter((room) => room !== undefined));
      if (waiting.length === 0) return { measured, others: 0 };
      const sizes = measured.map(sizeOf);
      const { bytes } = (await this.stream.api.info()).state;
      const others = Math.max(
        sizes.reduce((left, size) => left - size, bytes),
        0,
      );
      const areSmall = fairShare(sizes, total - others) >= (2 * others) / waiting.length;
      if (areSmall && others <= total * SURVEY.othersAtMost) return { measured, others };
    }
  }

  /** It also purges what is past `keep` or `keepFor`, which nobody is shown, but which takes space. */
  private async measure(key: string, messages: number): Promise<Room | undefined> {
    const { stream } = this;
    const [first, last] = await this.endsOf(key, messages);
    if (!first || !last) return undefined;
    const isKept = (message: Summary): boolean =>
      stream.isFresh(message) && message.head.offset > last.head.offset - stream.limits.keep;
    if (!isKept(last)) {
      if (first.seq < last.seq || last.entries.length > 0) await this.empty(key, last);
      return { key, last: summaryOf(last), bytes: 0 };
    }
    const kept = isKept(first) ? first : await stream.seek(key, first.seq + 1, last, isKept);
    if (kept !== first) await stream.purge(key, kept.seq);
    return {
      key,
      last: summaryOf(last),
      bytes: kept.first > last.head.offset ? 0 : last.bytesAfter - kept.bytesBefore,
    };
  }

  /** A room that has grown since it was listed with one message is only taken for smaller than it is. */
  private endsOf(key: string, messages: number): Promise<(Message | undefined)[]> {
    const last = this.stream.last(key);
    return Promise.all([messages === 1 ? last : this.stream.next(key, 1), last]);
  }

  private async cut({ key }: Room, share: number): Promise<void> {
    const last = await this.stream.last(key);
    if (!last) return;
    const fits = ({ bytesBefore }: Summary): boolean => last.bytesAfter - bytesBefore <= share;
    if (fits(last)) await this.stream.purge(key, (await this.stream.seek(key, 1, last, fits)).seq);
    else await this.empty(key, last);
  }

  /** Leaves the room its position. If the marker is beaten, a later message has that. */
  private async empty(key: string, last: Summary): Promise<void> {
    if (last.first > last.head.offset) return this.stream.purge(key, last.seq);
    await this.stream.put(key, last);
    await this.stream.purge(key, last.seq + 1);
  }
}
