import { now, ownTimer } from '../../base/clock.js';
import { kernelBacklog } from './kernel-backlog.js';
import type { Writer } from './writer.js';

/** With less than this unconfirmed, a peer has no excuse for answering late. */
const MIN_UNSEEN_BYTES = 64 * 1024;
/** The most that the buffers between here and a peer's program are taken to hold. */
const MAX_UNSEEN_BYTES = 8 * 2 ** 20;
/** In bytes a millisecond, the slowest pace at which a peer is taken to work through those. */
const MIN_BYTES_PER_MS = 256;
/** A peer's kernel makes room in steps of some 300 KB. This long is allowed for one, and more once it has made one. */
const FIRST_STEP_MS = 2000;
const LATER_STEP_MS = 5000;

/** How long a peer may need for this many bytes that are out of sight. At most 33 s. */
export function timeToRead(bytes: number): number {
  return bytes < MIN_UNSEEN_BYTES ? 0 : Math.min(bytes, MAX_UNSEEN_BYTES) / MIN_BYTES_PER_MS;
}

/** The same for what lies between the last that it confirmed and `mark`. */
export function readingTime(writer: Writer, mark = writer.position): number {
  return timeToRead(mark - writer.confirmed);
}

export interface AwaitedAnswer {
  /** Where the frame that asks for the answer ends, in bytes written. `Infinity` while it is not yet a frame. */
  mark(): number;
  /** How much longer the peer may take once the frame has left this machine. */
  allowance(): number;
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
  let timer: NodeJS.Timeout | undefined = ownTimer(() => void look(), beat);
  let seen = outlet.written;
  let step: number | undefined;
  // In beats rather than in time, so that a blocked event loop is not taken for the peer's stall: since the last
  // progress, the same with bytes waiting, and since the frame left this machine.
  let quiet = 0;
  let stuck = 0;
  let waited: number | undefined;

  async function look(): Promise<void> {
    if (awaited.answered()) return;
    const [before, began] = [flushed(), now()];
    const backlog = readingTime(writer) > 0 || outlet.stalled ? await kernelBacklog(outlet.socket) : 0;
    if (!timer) return;
    const [passed, mark] = [beat + Math.min(now() - began, 1000), awaited.mark()];
    const moved = before - backlog > seen;
    seen = flushed() - backlog;
    step = step !== undefined && moved ? LATER_STEP_MS : (step ?? FIRST_STEP_MS);
    quiet = moved || (writer.pacing && mark === Infinity) ? 0 : quiet + passed;
    stuck = moved || (backlog === 0 && !outlet.stalled) ? 0 : stuck + passed;
    if (waited !== undefined) waited += passed;
    else if (before - backlog >= mark) waited = quiet;

    if (stuck >= timeout + Math.min(step, readingTime(writer))) awaited.late(false);
    else if (waited === undefined && stuck === 0 && quiet >= timeout) awaited.late(false);
    else if (waited !== undefined && waited >= timeout + awaited.allowance()) awaited.late(true);
    else timer = ownTimer(() => void look(), beat);
  }

  return () => {
    clearTimeout(timer);
    timer = undefined;
  };
}
