import { now } from '../../base/clock.js';
import { PING } from '../frame.js';
import { sharedTraffic } from './http2.js';
import { readingTime, timeToRead, watchReading } from './reading-watch.js';
import type { TransportOwner } from './transport.js';
import type { Writer } from './writer.js';

/** Pings a peer, and drops the link if nothing at all comes back. */
export interface HeartbeatOptions {
  /** Default 20,000. */
  interval?: number;
  /** Default 20,000. */
  timeout?: number;
}

export interface Watched {
  /** Set by any bytes from the peer, and by the end of a pause. Cleared here. */
  heard: boolean;
  readonly paused: boolean;
  readonly closing: object | undefined;
  readonly writer: Writer;
  readonly owner: TransportOwner;
  destroy(cause: 'heartbeat'): void;
}

/** A timer that is later than this was kept waiting by a blocked event loop. */
const TIMER_SLACK_MS = 5;

/** Pings behind a backlog reach the peer in one clump, and ws hangs up on a clump of 60. */
const MAX_UNANSWERED = 8;

function wake(heartbeat: Heartbeat): void {
  heartbeat.check();
}

/** One timer a link. Traffic only sets a flag, which the timer reads. */
export class Heartbeat {
  private timer: NodeJS.Timeout;
  private nextPing: number;
  /** When silence becomes death. 0 while no answer is due. */
  private deadline = 0;
  private reprieved = false;
  /** Where the awaited ping ends, and the latest, in bytes written. Negative while it is not yet a frame. */
  private mark = 0;
  private latestMark = 0;
  private unanswered = 0;
  /** Whether the peer has been seen to answer a ping frame. A venue with a ping of its own may not. */
  private pongs = false;
  /** Over HTTP/2: the whole connection's traffic when this link last had its answer. */
  private sharedBefore = 0;
  /** Set while the ping may be waiting behind what was sent before it. That time is not the peer's silence. */
  private endWatch: (() => void) | undefined = undefined;

  constructor(
    private readonly link: Watched,
    private readonly options: Required<HeartbeatOptions>,
  ) {
    this.nextPing = Math.floor(now() + options.interval);
    this.sharedBefore = sharedTraffic(link.writer.outlet.socket);
    this.timer = setTimeout(wake, options.interval, this);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.endWatch?.();
  }

  pinged(): void {
    this.unanswered++;
    this.latestMark = this.link.writer.position;
    if (this.mark < 0) this.mark = this.latestMark;
  }

  ponged(): void {
    this.pongs = true;
    this.answered();
  }

  /** Once every ping has its answer, the peer has read all that was sent before the last. */
  answered(): void {
    if (this.unanswered === 0 || --this.unanswered > 0) return;
    this.link.writer.confirmed = this.latestMark;
    this.sharedBefore = sharedTraffic(this.link.writer.outlet.socket);
  }

  check(): void {
    const { link } = this;
    const { interval, timeout } = this.options;
    const time = Math.ceil(now());
    if (link.heard || link.paused) this.expect(0);

    if (this.deadline !== 0 && time >= this.deadline) {
      if (this.reprieved) return link.destroy('heartbeat');
      // Timers run before reads, so the answer may be waiting unread. Time that we lost is given back.
      this.reprieved = true;
      this.deadline = time + Math.min(timeout, Math.max(TIMER_SLACK_MS, (time - this.deadline) * 2));
      // The ping or its answer may be behind another stream's data.
      const { socket, written } = link.writer.outlet;
      this.deadline += Math.ceil(
        timeToRead(sharedTraffic(socket) - this.sharedBefore - (written - link.writer.confirmed)),
      );
    }

    const due = time >= this.nextPing;
    const asking = due && this.deadline === 0 && this.endWatch === undefined;
    if (due) this.nextPing = time + interval;
    if (asking) {
      this.deadline = time + timeout;
      this.reprieved = link.heard = false;
      this.mark = -1;
    }
    this.timer = setTimeout(wake, Math.min(this.nextPing, this.deadline || Infinity) - time, this);
    const behind = asking && (link.writer.outlet.stalled || readingTime(link.writer) > 0);
    const clumping = this.unanswered >= MAX_UNANSWERED && !link.paused && readingTime(link.writer) > 0;
    if (clumping && asking) this.mark = this.latestMark;
    if (due && !clumping) {
      link.owner.onBeat();
      link.writer.outlet.flush();
    }
    const waiting = asking && this.mark < 0;
    // A message cannot pass a stream, but a ping frame can.
    if (waiting) link.writer.control(PING, '');
    if (waiting && this.pongs) this.pinged();
    if ((behind || waiting) && !link.closing) this.watch();
  }

  /** The ping waits, or may, so its deadline is put off for as long as the peer reads. */
  private watch(): void {
    const { link } = this;
    this.deadline = 0;
    this.endWatch = watchReading(link.writer, this.options.timeout, {
      mark: () => (this.mark < 0 ? Infinity : this.mark),
      answered: () => link.heard || link.paused,
      allowance: () => readingTime(link.writer, this.mark),
      late: () => {
        this.expect(Math.floor(now()));
        clearTimeout(this.timer);
        this.check();
      },
    });
  }

  private expect(deadline: number): void {
    this.deadline = deadline;
    this.endWatch?.();
    this.endWatch = undefined;
  }
}
