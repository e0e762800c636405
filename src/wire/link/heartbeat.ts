import { now } from '../../base/clock.js';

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
  /** While a write is stuck, a number that changes when the peer takes more of it. */
  readonly writeProgress: number | undefined;
  readonly writes: number;
  beat(): void;
  silent(): void;
}

/** A timer that is later than this was kept waiting by a blocked event loop. */
const LATE = 5;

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
  private progress: number | undefined = undefined;

  constructor(
    private readonly link: Watched,
    private readonly options: Required<HeartbeatOptions>,
  ) {
    this.nextPing = Math.floor(now() + options.interval);
    this.timer = setTimeout(wake, options.interval, this);
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  check(): void {
    const { link } = this;
    const { interval, timeout } = this.options;
    const time = Math.ceil(now());
    // A ping waits behind what was sent before it, so a peer that is working through that is alive.
    const reading = this.progress !== undefined && this.progress !== link.writes;
    if (link.heard || link.paused || reading) this.deadline = 0;

    if (this.deadline !== 0 && time >= this.deadline) {
      if (this.reprieved) return link.silent();
      // Timers run before reads, so the answer may be waiting unread. Time that we lost is given back.
      this.reprieved = true;
      this.deadline = time + Math.min(timeout, Math.max(LATE, (time - this.deadline) * 2));
    }

    const due = time >= this.nextPing;
    if (due) this.nextPing = time + interval;
    if (due && this.deadline === 0) {
      this.deadline = time + timeout;
      this.reprieved = link.heard = false;
      this.progress = link.writeProgress;
    }
    this.timer = setTimeout(wake, Math.min(this.nextPing, this.deadline || Infinity) - time, this);
    if (due) link.beat();
  }
}
