import { now, schedule } from '../../base/clock.js';
import type { Link } from './link.js';
import { readingTime, watchReading } from './reading-watch.js';

/** Of a firm deadline, this share goes to streams and the pace. The rest is for the Close frame to get through. */
const JOB_SHARE = 0.75;
/** An abandoned socket costs little, so it waits for a peer this many times slower than a link would. */
const ABANDONED_WAIT_FACTOR = 4;

/** Ends a closing handshake that does not end by itself. */
export class CloseDeadlines {
  private endWatch = (): void => {};
  private cancelCut: (() => void) | undefined;
  private firm: { at: number; cancel(): void } | undefined;

  constructor(
    private readonly link: Link,
    timeout: number,
  ) {
    this.stalledFor(timeout);
  }

  /** Gives up after this long without progress. */
  stalledFor(timeout: number): void {
    const { link } = this;
    const { writer } = link;
    let lastChance: number | undefined;
    const late = (arrived: boolean): void => {
      lastChance ??= now() + readingTime(writer);
      // What lies in the peer's own buffers is out of sight, but one that still talks may be working through it.
      if (!arrived || !link.heard || now() >= lastChance) return this.giveUp();
      link.heard = false;
      this.endWatch = schedule(timeout, () => late(arrived));
    };
    link.heard = false;
    this.endWatch();
    this.endWatch = watchReading(writer, timeout, {
      mark: () => (writer.closeFramed ? writer.position : Infinity),
      allowance: () => 0,
      answered: () => false,
      late,
    });
  }

  cutStreamsIn(ms: number): void {
    this.cancelCut ??= schedule(ms, () => this.link.writer.streaming && this.link.hurry('messages'));
  }

  /** Gives up in `ms`, whatever the progress. */
  within(ms: number): void {
    const at = now() + ms;
    if (at >= (this.firm?.at ?? Infinity)) return;
    this.firm?.cancel();
    const hurry = (): void => {
      this.firm = { at, cancel: schedule(at - now(), () => this.giveUp()) };
      this.link.hurry('messages');
    };
    this.firm = { at, cancel: schedule(ms * JOB_SHARE, hurry) };
  }

  stop(): void {
    this.endWatch();
    this.firm?.cancel();
    this.cancelCut?.();
  }

  private giveUp(): void {
    const { link } = this;
    const { writer } = link;
    // A source that has stalled is no reason to keep the close code from the peer.
    link.hurry('messages');
    const reading = writer.closeSent && !link.socket.destroyed ? readingTime(writer) : 0;
    if (reading > 0) link.abandonSocket(reading * ABANDONED_WAIT_FACTOR);
    else link.destroy();
  }
}
