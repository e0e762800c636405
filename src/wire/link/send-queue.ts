import { MAX_SLAB_FRAME, type Span } from '../frame.js';
import { ENTRY_COST, Frames, Waiting, type Entry } from './entries.js';

/** Small frames are copied together, up to this much, so that they cost no entry each. */
const MAX_MERGED = 64 * 1024;

/** How fast held messages may leave. */
export interface Pace {
  /** Milliseconds until the next may. */
  readonly wait: number;
  spend(): void;
}

/**
 * All that one connection has accepted and not yet written, in the order in which it leaves: first the frames, then
 * from `upNext` on the jobs. A `Writer` turns jobs into frames, and an `Outlet` takes those. A client's queue
 * outlasts its links.
 */
export class SendQueue {
  first: Entry | undefined = undefined;
  upNext: Waiting | undefined = undefined;
  /** All bytes, and those that are frames. */
  size = 0;
  framed = 0;
  /** What counts against `maxBuffered`: all that waits for the peer, but for the frames that are leaving. */
  cost = 0;
  heldCost = 0;
  heldCount = 0;
  private last: Entry | undefined = undefined;
  private pongs: { readonly frames: Frames; count: number } | undefined = undefined;

  constructor(readonly pace?: Pace) {}

  /** The first entry that something can still be put before. */
  get behindLeaving(): Entry | undefined {
    const { first } = this;
    return first instanceof Frames && first.leaving ? first.next : first;
  }

  /** Adds a job at the end, or before another. */
  add<Of extends Waiting>(entry: Of, before?: Waiting): Of {
    this.link(entry, before);
    if (this.upNext === before) this.upNext = entry;
    entry.queued = true;
    this.count(entry, 1);
    return entry;
  }

  /** Adds a small frame as a job, or to the job of such frames that is last. */
  addLater(span: Span, before: Waiting | undefined): void {
    let entry = before ? before.previous : this.last;
    const { job } = entry instanceof Waiting ? (entry as Waiting) : {};
    if (job?.kind === 'frames' && job.frames.size < MAX_MERGED) {
      job.frames.append(span);
    } else {
      const frames = new Frames(span.buffer, span.start, span.end);
      frames.own();
      entry = this.add(new Waiting({ kind: 'frames', frames }), before);
    }
    const waiting = entry as Waiting;
    this.count(waiting, -1);
    waiting.size += span.end - span.start;
    waiting.cost = Math.max(ENTRY_COST, waiting.size);
    this.count(waiting, 1);
  }

  remove(entry: Waiting): void {
    if (!entry.queued) return;
    if (this.upNext === entry) this.upNext = entry.next as Waiting | undefined;
    entry.queued = false;
    this.count(entry, -1);
    this.unlink(entry);
  }

  /** From now on the job waits for the peer alone. */
  unhold(entry: Waiting): void {
    this.count(entry, -1);
    entry.held = false;
    this.count(entry, 1);
  }

  jobs(): Waiting[] {
    const jobs: Waiting[] = [];
    for (let entry = this.upNext; entry; entry = entry.next as Waiting | undefined) jobs.push(entry);
    return jobs;
  }

  /** The bytes ahead of a job, or all of them. */
  sizeBefore(job: Waiting | undefined): number {
    if (!job) return this.size;
    let size = this.framed;
    for (let entry = this.upNext; entry && entry !== job; entry = entry.next as Waiting | undefined) size += entry.size;
    return size;
  }

  /** Adds frames behind the others, and so ahead of every job. `lasting` says that they may wait for long. */
  addFrames(span: Span, lasting: boolean): void {
    const { buffer, start, end } = span;
    const size = end - start;
    this.countFrames(size);
    const last = (this.upNext === undefined ? this.last : this.upNext.previous) as Frames | undefined;
    if (last !== undefined && !last.leaving && last !== this.pongs?.frames) {
      if (last.buffer === buffer && last.end === start) return void (last.end = end);
      if (size <= MAX_SLAB_FRAME && last.size + size <= MAX_MERGED) return last.append(span);
    }
    const frames = new Frames(buffer, start, end);
    if (lasting && size <= MAX_SLAB_FRAME) frames.own();
    this.link(frames, this.upNext);
  }

  /** Adds a pong ahead of all frames but those that are leaving. Returns how many now wait there. */
  addPong(span: Span): number {
    this.countFrames(span.end - span.start);
    if (this.pongs) {
      this.pongs.frames.append(span);
      return ++this.pongs.count;
    }
    this.pongs = { frames: new Frames(span.buffer, span.start, span.end), count: 1 };
    this.link(this.pongs.frames, this.behindLeaving);
    return 1;
  }

  /** That much of the first frames has gone to the socket. */
  consume(size: number): void {
    const frames = this.first as Frames;
    if (!frames.leaving) this.cost -= frames.size;
    if (this.pongs !== undefined && this.pongs.frames === frames) this.pongs = undefined;
    frames.leaving = true;
    frames.start += size;
    this.size -= size;
    this.framed -= size;
    if (frames.start === frames.end) this.unlink(frames);
  }

  /** `unbegun` spares the frames that are leaving, so that a Close frame can follow them. */
  dropFrames(which: 'all' | 'unbegun'): void {
    let entry = which === 'unbegun' ? this.behindLeaving : this.first;
    while (entry instanceof Frames) {
      const frames = entry;
      entry = frames.next;
      this.countFrames(-frames.size);
      if (frames.leaving) this.cost += frames.size;
      this.unlink(frames);
    }
    this.pongs = undefined;
  }

  private countFrames(size: number): void {
    this.size += size;
    this.framed += size;
    this.cost += size;
  }

  private count({ size, cost, held }: Waiting, sign: 1 | -1): void {
    this.size += sign * size;
    if (!held) return void (this.cost += sign * cost);
    this.heldCost += sign * cost;
    if (cost > 0) this.heldCount += sign;
  }

  private link(entry: Entry, before: Entry | undefined): void {
    const previous = before === undefined ? this.last : before.previous;
    entry.previous = previous;
    entry.next = before;
    if (previous === undefined) this.first = entry;
    else previous.next = entry;
    if (before === undefined) this.last = entry;
    else before.previous = entry;
  }

  private unlink(entry: Entry): void {
    const { previous, next } = entry;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    entry.previous = entry.next = undefined;
  }
}
