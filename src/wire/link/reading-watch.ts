import { now } from '../../base/clock.js';
import { kernelBacklog } from './kernel-backlog.js';
import type { Writer } from './writer.js';

/** With less than this unconfirmed, a peer has no excuse for answering late. */
const LITTLE = 64 * 1024;
/** The most that the buffers between here and a peer's program are taken to hold. */
const MOST_UNSEEN = 8 * 2 ** 20;
/** In bytes a millisecond, the slowest pace at which a peer is taken to work through those. */
const SLOWEST = 256;
/** A peer's kernel makes room in steps of some 300 KB. This long is allowed for one, and more once it has made one. */
const FIRST_STEP = 2000;
const LATER_STEP = 5000;

/** How long the peer may need for what it has been sent and has not confirmed. At most 33 s. */
export function readingTime({ unconfirmed }: Writer): number {
  return unconfirmed < LITTLE ? 0 : Math.min(unconfirmed, MOST_UNSEEN) / SLOWEST;
}

export interface AwaitedAnswer {
  /** Where the frame that asks for the answer ends, in bytes written. `Infinity` while it is not yet a frame. */
  mark(): number;
  /** Whether the answer has come, which ends the watch. */
  answered(): boolean;
  /** `arrived` says that the frame has left this machine. Otherwise the peer has stopped reading. */
  late(arrived: boolean): void;
}

/**
 * Waits for a peer's answer to a ping or a Close frame. Time in which the peer takes more of what lies before that
 * frame does not count against `timeout`. Returns the function that ends the watch.
 */
export function watchReading(writer: Writer, timeout: number, awaited: AwaitedAnswer): () => void {
  const { outlet } = writer;
  const beat = Math.min(1000, Math.max(1, timeout / 4));
  const flushed = (): number => outlet.written - outlet.inFlight;
  let timer: NodeJS.Timeout | undefined = setTimeout(() => void look(), beat);
  let seen = outlet.written;
  let step: number | undefined;
  // In beats rather than in time, so that a blocked event loop is not taken for the peer's stall.
  let quiet = 0;

  async function look(): Promise<void> {
    if (awaited.answered()) return;
    const [before, began] = [flushed(), now()];
    const backlog = readingTime(writer) > 0 || outlet.stalled ? await kernelBacklog(outlet.socket) : 0;
    if (!timer) return;
    const moved = before - backlog > seen;
    quiet = moved || (writer.pacing && awaited.mark() === Infinity) ? 0 : quiet + beat + Math.min(now() - began, 1000);
    step = step !== undefined && moved ? LATER_STEP : (step ?? FIRST_STEP);
    seen = flushed() - backlog;
    const patience = timeout + (backlog > 0 || outlet.stalled ? Math.min(step, readingTime(writer)) : 0);
    if (before - backlog >= awaited.mark()) timer = setTimeout(() => awaited.late(true), Math.max(0, timeout - quiet));
    else if (quiet >= patience) awaited.late(false);
    else timer = setTimeout(() => void look(), beat);
  }

  return () => {
    clearTimeout(timer);
    timer = undefined;
  };
}
