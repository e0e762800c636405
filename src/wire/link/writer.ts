import type { Duplex } from 'node:stream';
import { ownTimer } from '../../base/clock.js';
import { inContext, runAs } from '../../base/owners.js';
import { nextTurn } from '../../base/turns.js';
import {
  BINARY,
  CLOSE,
  FIN,
  frame,
  MAX_CONTROL_HEADER,
  MAX_SLAB_FRAME,
  PONG,
  sizeOf,
  TEXT,
  type Payload,
  type Span,
} from '../frame.js';
import { LONG } from '../long-buffers.js';
import { Encoded } from '../message.js';
import type { Compressor } from './compressor.js';
import { Frames, STREAM_COST, Waiting, type Job, type MessageJob } from './entries.js';
import { endOfTurn, flushesFor, type Flushes, type FlushOptions } from './flushes.js';
import { MAX_FRAGMENT, type FragmentSink, type OutgoingStream } from './outgoing-stream.js';
import { Outlet } from './outlet.js';
import { Overflow, type OverflowOptions } from './overflow.js';
import type { SendQueue } from './send-queue.js';

export interface WriterOptions extends OverflowOptions, FlushOptions {
  readonly isServer: boolean;
}

export interface WriterOwner {
  /** The peer reads too slowly. */
  overflowed(): void;
  /** A message could not be finished, so no other can follow it. */
  broke?(): void;
  /** The Close frame has left this process. */
  closeLeft?(): void;
}

/**
 * What goes ahead of a Close frame, from most to least. The rest is dropped, so the peer gets an unbroken prefix.
 * `all`: every job. `unheld`: up to a gate or the pace. `messages`: up to the first job that is held, or a stream.
 * `frames`: no job. `nothing`: only the frames that are leaving.
 */
export type Flush = 'all' | 'unheld' | 'messages' | 'frames' | 'nothing';

/** Streams and held messages become frames only while less than this is unsent. */
const WINDOW = 256 * 1024;
/** Pongs that may wait for a peer who pings and does not read. */
const MAX_UNREAD_PONGS = 16_384;

function stops(flush: Flush, { job, held }: Waiting, paced: boolean): boolean {
  if (flush === 'all' || job.kind === 'close') return job.kind === 'close';
  if (flush === 'frames' || flush === 'nothing') return true;
  return job.kind === 'gate' || (flush === 'unheld' ? held && paced : held || job.kind === 'stream');
}

/** The sending half of a link. It admits messages to the queue, and turns each job into frames in its turn. */
export class Writer {
  readonly outlet: Outlet;
  /** How far the peer is known to have read, in bytes written. */
  confirmed = 0;
  /** `ended` once the link has let go of the queue. */
  private stage: 'open' | 'closeFramed' | 'ended' = 'open';
  /** Whether a close has dropped something that was accepted. */
  private cutShort = false;
  /** The job that is being compressed, poured or made. */
  private current: Waiting | undefined = undefined;
  private overflow: Overflow | undefined = undefined;
  private paceTimer: NodeJS.Timeout | undefined = undefined;
  private resumeStream: (() => void) | undefined = undefined;
  /** By the gate up to which they wait. */
  private drainers: Map<Waiting | undefined, ((drained: boolean) => void)[]> | undefined = undefined;

  constructor(
    socket: Duplex,
    private readonly queue: SendQueue,
    private readonly options: WriterOptions,
    private readonly compressor: Compressor | undefined,
    private readonly owner: WriterOwner,
  ) {
    this.outlet = new Outlet(socket, queue, this);
  }

  /** Where the last of the frames ends, in bytes written. */
  get position(): number {
    return this.outlet.written + this.queue.framed;
  }

  get closeFramed(): boolean {
    return this.stage === 'closeFramed';
  }

  /** Whether the Close frame has left this process. */
  get closeSent(): boolean {
    return this.closeFramed && this.unsent === 0;
  }

  /** Whether it is this end's pace that holds the queue up. */
  get pacing(): boolean {
    return this.paceTimer !== undefined;
  }

  /** The first job that another may still be put before. */
  get firstUnbegun(): Waiting | undefined {
    const { upNext } = this.queue;
    return upNext && upNext === this.current ? (upNext.next as Waiting | undefined) : upNext;
  }

  get streaming(): boolean {
    return this.queue.jobs().some(({ job }) => job.kind === 'stream');
  }

  get listening(): boolean {
    return (
      this.stage !== 'open' ||
      this.queue.upNext !== undefined ||
      this.drainers !== undefined ||
      this.overflow !== undefined
    );
  }

  get flushes(): Flushes {
    return this.stage === 'open' && this.drainers === undefined ? flushesFor(this.options) : endOfTurn;
  }

  private get unsent(): number {
    return this.queue.framed + this.outlet.inFlight;
  }

  /** Adds a message at the end of the queue, or before a gate. `shared` is the same message, where others send it too. */
  send(payload: Payload, size: number, binary: boolean, shared: Encoded | undefined, gate?: Waiting): boolean {
    const { isServer } = this.options;
    const waits = this.queue.upNext !== gate;
    if (this.compresses(size) || (waits && size > MAX_SLAB_FRAME)) {
      const message = shared?.kept ?? new Encoded(payload, binary, true);
      return this.enqueue(new Waiting({ kind: 'message', message }), gate);
    }
    if (!this.admit(size)) return false;
    const first = FIN | (binary ? BINARY : TEXT);
    if (size >= LONG && isServer && !shared && this.queue.upNext === gate) {
      this.outlet.addLong(first, payload, size);
      return true;
    }
    const span = isServer && shared ? shared.framed : frame(first, payload, size, !isServer);
    if (this.queue.upNext === gate) this.outlet.add(span);
    else this.queue.addLater(span, gate);
    return true;
  }

  enqueue(entry: Waiting, gate?: Waiting): boolean {
    if (!this.admit(entry.cost)) return false;
    this.queue.add(entry, gate);
    this.advance();
    return true;
  }

  /** Whether there is room for a frame or job of that cost. If not, the link may have been given up. */
  admit(cost: number): boolean {
    const { queue, options } = this;
    if (queue.cost + cost <= options.maxBuffered) return true;
    this.outlet.flush();
    return queue.cost + cost <= options.maxBuffered || this.overflowing().admit(queue.cost, cost);
  }

  admitControl(payload: Payload): boolean {
    return this.admit(sizeOf(payload) + MAX_CONTROL_HEADER);
  }

  /** Control frames may pass between the fragments of a message (RFC 6455 §5.4), so they wait for no job. */
  control(opcode: number, payload: Payload): void {
    if (this.stage === 'open') this.outlet.add(this.frame(FIN | opcode, payload), endOfTurn);
  }

  /** Answers a ping. With a backlog, the pong goes ahead of it, since the peer's heartbeat may be waiting. */
  pong(payload: Buffer): void {
    const { queue } = this;
    // Nothing may follow a Close frame, which is the last of the frames.
    const overtakes = this.stage === 'open' ? this.outlet.stalled : queue.behindLeaving instanceof Frames;
    if (!overtakes) this.control(PONG, payload);
    else if (this.stage !== 'ended' && queue.addPong(this.frame(FIN | PONG, payload)) > MAX_UNREAD_PONGS)
      this.owner.overflowed();
  }

  /** Resolves `true` once nothing is unsent, or nothing before the gate, and `false` if the link ends first. */
  drained(gate?: Waiting): Promise<boolean> {
    if (this.options.writeDelay && this.stage !== 'ended') this.outlet.flush();
    return new Promise((resolve) => {
      // A turn of the event loop in any case, or a sender's loop could starve it.
      if (this.stage === 'ended' || this.cutShort || this.isDrained(gate))
        return void nextTurn(this.stage === 'open' && !this.cutShort).then(resolve);
      const drainers = (this.drainers ??= new Map());
      if (drainers.has(gate)) drainers.get(gate).push(resolve);
      else drainers.set(gate, [resolve]);
    });
  }

  /** Whether a close of that kind would drop a message. */
  wouldDrop(flush: Flush): boolean {
    return this.stage === 'open' && (flush === 'nothing' || this.cutBy(flush).some(({ cost }) => cost > 0));
  }

  /** Puts a Close frame in the queue. Called again, it moves that forward, and may give it another payload. */
  close(payload: Buffer | undefined, flush: Flush): void {
    if (this.stage !== 'open') return;
    const { queue } = this;
    const cut = this.cutBy(flush);
    const earlier = cut.map(({ job }) => job).find((job) => job.kind === 'close');
    this.overflow?.stop();
    if (this.wouldDrop(flush)) this.failDrainers();
    if (flush === 'nothing') queue.dropFrames('unbegun');
    queue.add(new Waiting({ kind: 'close', payload: payload ?? (earlier?.payload as Buffer) }), cut[0]);
    this.drop(cut);
    this.advance();
  }

  /** The link has ended. Only the messages that outlive it stay in the queue. */
  end(): void {
    if (this.stage === 'ended') return;
    this.stage = 'ended';
    this.overflow?.stop();
    this.queue.dropFrames('all');
    this.drop(this.queue.jobs());
    this.failDrainers();
  }

  wrote(): void {
    if (this.stage === 'ended') return;
    this.overflow?.shrunkTo(this.queue.cost);
    if (this.queue.cost === 0 && this.current === undefined) this.overflow = undefined;
    if (this.unsent <= WINDOW) this.resumeStream?.();
    this.advance();
    if (this.closeSent) this.owner.closeLeft?.();
  }

  /** Begins every job whose turn has come. */
  advance(): void {
    const { queue } = this;
    for (let entry; this.stage === 'open' && !this.current && (entry = queue.upNext);) {
      const { job } = entry;
      if (job.kind === 'gate' || (entry.held && !this.mayRelease())) break;
      if (job.kind === 'message') this.beginMessage(entry, job);
      else if (job.kind === 'frames') this.finishJob(entry, job.frames);
      else if (job.kind === 'stream') this.beginStream(entry, job.stream);
      else if (job.kind === 'supply') this.takeSupply(entry, job);
      else this.frameClose(entry, job.payload);
    }
    if (this.drainers !== undefined) this.tellDrainers(this.drainers);
  }

  private cutBy(flush: Flush): Waiting[] {
    const jobs = this.queue.jobs();
    const first = jobs.findIndex((entry) => stops(flush, entry, this.queue.pace !== undefined));
    return first < 0 ? [] : jobs.slice(first);
  }

  private failDrainers(): void {
    this.cutShort = true;
    for (const resolve of [...(this.drainers?.values() ?? [])].flat()) resolve(false);
    this.drainers = undefined;
  }

  private isDrained(gate: Waiting | undefined): boolean {
    const { first } = this.queue;
    return this.unsent === 0 && (first === undefined || first === gate || this.closeFramed);
  }

  private tellDrainers(drainers: NonNullable<typeof this.drainers>): void {
    for (const [gate, resolvers] of drainers) {
      if (this.isDrained(gate) && drainers.delete(gate)) for (const resolve of resolvers) resolve(true);
    }
    if (drainers.size === 0) this.drainers = undefined;
  }

  /** If not, `advance` runs again when it may. A long wait for a link must not be mistaken for a slow reader. */
  private mayRelease(): boolean {
    const { pace, framed } = this.queue;
    // Paced messages that gathered behind a stall would reach the peer together.
    if (pace ? this.unsent > 0 : framed > Math.min(WINDOW, this.options.maxBuffered / 2)) return false;
    const wait = pace?.wait ?? 0;
    if (wait === 0) return true;
    this.paceTimer ??= ownTimer(() => ((this.paceTimer = undefined), this.advance()), Math.ceil(wait));
    return false;
  }

  private beginMessage(entry: Waiting, job: MessageJob): void {
    const { message } = job;
    const { held } = entry;
    const framed = (span: Span): void => {
      this.queue.remove(entry);
      this.addFrames(span, held);
    };
    if (held) this.queue.unhold(entry);
    if (held && message.size > this.options.maxBuffered / 2) this.overflowing().allowFor(message.size);
    if (!this.compresses(message.size)) {
      framed(this.frame(FIN | (message.binary ? BINARY : TEXT), message.payload));
    } else {
      this.current = entry;
      (this.compressor as Compressor).compress(message).then(
        (span) => this.current === entry && (framed(span), this.next()),
        () => this.current === entry && this.owner.broke?.(),
      );
    }
    job.begun?.();
  }

  private beginStream(entry: Waiting, stream: OutgoingStream): void {
    const { held } = entry;
    if (held) this.queue.unhold(entry);
    this.current = entry;
    // It is the one message that is not counted.
    this.overflowing().allowFor(WINDOW + MAX_FRAGMENT + STREAM_COST);
    const sink: FragmentSink = (first, payload) => {
      this.addFrames(this.frame(first, payload), held && (first & FIN) !== 0);
      if (first & FIN) this.queue.remove(entry);
      return this.unsent > WINDOW ? new Promise((resume) => (this.resumeStream = resume)) : undefined;
    };
    void inContext(stream.context, () => runAs(stream.owner, () => stream.pour(sink))).then((whole) => {
      if (this.current !== entry) return;
      if (!whole && stream.begun) return this.owner.broke?.();
      this.queue.remove(entry);
      this.next();
    });
  }

  private takeSupply(entry: Waiting, job: Job & { kind: 'supply' }): void {
    // It runs the user's code, which may send.
    this.current = entry;
    const made = job.take();
    if (this.current !== entry) return;
    this.current = undefined;
    if (made) this.queue.add(new Waiting(made, entry.held), entry);
    if (job.done) this.queue.remove(entry);
  }

  private finishJob(entry: Waiting, frames: Span): void {
    this.queue.remove(entry);
    this.outlet.add(frames);
  }

  private frameClose(entry: Waiting, payload: Buffer): void {
    this.queue.remove(entry);
    this.control(CLOSE, payload);
    this.stage = 'closeFramed';
    this.outlet.flush();
    if (this.closeSent) this.owner.closeLeft?.();
  }

  private next(): void {
    this.current = this.resumeStream = undefined;
    this.advance();
  }

  /** A paced message goes to the socket at the moment for which it is counted. */
  private addFrames(span: Span, held: boolean): void {
    const { pace } = this.queue;
    this.outlet.add(span);
    if (!held || !pace) return;
    pace.spend();
    this.outlet.flush();
  }

  private drop(entries: readonly Waiting[]): void {
    for (const entry of entries) {
      const { job, held } = entry;
      if (job.kind === 'message' && held && job.outlivesLink) continue;
      this.queue.remove(entry);
      if (job.kind === 'stream') job.stream.drop();
      else if (job.kind === 'message') job.dropped?.();
      if (this.current !== entry) continue;
      this.resumeStream?.();
      this.current = this.resumeStream = undefined;
    }
    clearTimeout(this.paceTimer);
    this.paceTimer = undefined;
  }

  private overflowing(): Overflow {
    return (this.overflow ??= new Overflow(this.options, () => this.owner.overflowed()));
  }

  private compresses(size: number): boolean {
    return this.compressor !== undefined && size > 0 && size >= this.compressor.threshold;
  }

  private frame(first: number, payload: Payload): Span {
    return frame(first, payload, sizeOf(payload), !this.options.isServer);
  }
}
