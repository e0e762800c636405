// stdout and stderr for logs and traces. Whatever their reader does, the program neither waits for it nor dies of it.
import { constants, fstatSync, openSync, writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { now, ownTimer } from './clock.js';
import { setBlocking } from './node-internals.js';
import { Queue } from './queue.js';

/** Lines are dropped once this many bytes wait for their reader. */
export const MAX_UNWRITTEN = 64 * 2 ** 20;
const RETRY_DELAY_MS = 10;
/** At the program's exit, how long a reader may stall, and how long it may take in all. */
const EXIT_STALL_MS = 1000;
const EXIT_FLUSH_MS = 5000;

type StandardStream = { fd?: number; isTTY?: boolean };

export class Output {
  /** Bytes that wait for the reader. */
  writableLength = 0;
  private readonly waiting = new Queue<{ bytes: Buffer }>();
  private fd: number | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** Whether part of a line is out. Until the rest is, the program's own writes wait, so that they cannot tear it. */
  private midLine = false;
  private exiting = false;
  /** For a descriptor that could not be opened anew. */
  private unblock: (() => void) | undefined;

  constructor(private readonly name: 'stdout' | 'stderr') {}

  /** One that never blocks, where that can be had. */
  get descriptor(): number {
    return (this.fd ??= this.open());
  }

  /** For a reader that never stalls. Nothing then waits in memory, where `process.exit` would lose it. */
  block(): void {
    setBlocking(process[this.name], true);
    this.fd = (process[this.name] as StandardStream).fd;
  }

  write(text: string): void {
    const stream = process[this.name];
    // Someone, such as a test's runner, wants to see what is written.
    if (Object.hasOwn(stream, 'write') || !isMainThread) return void ignoreErrorsOf(stream).write(text);
    if (this.writableLength > MAX_UNWRITTEN) return;
    const bytes = Buffer.from(text);
    this.waiting.push({ bytes });
    this.writableLength += bytes.length;
    if (!this.timer) this.flush();
  }

  private open(): number {
    // Reading this makes a pipe non-blocking, but only until a child process inherits it.
    const stream = process[this.name];
    const { fd = this.name === 'stdout' ? 1 : 2, isTTY } = stream as StandardStream;
    process.on('exit', () => this.flushAtExit());
    process.on('beforeExit', () => this.midLine && stream.writableLength > 0 && this.timer?.ref());
    try {
      if (process.platform === 'win32') return fd;
      if (process.platform !== 'linux' || !(isTTY || fstatSync(fd).isFIFO())) {
        if (!isTTY) this.unblock = () => setBlocking(stream, false);
        return fd;
      }
      return openSync(`/proc/self/fd/${fd}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
    } catch {
      return fd;
    }
  }

  private flush(): void {
    this.timer = this.writeSome() ? undefined : ownTimer(() => this.flush(), RETRY_DELAY_MS).unref();
  }

  /** Says whether nothing is left. */
  private writeSome(): boolean {
    const [{ descriptor }, stream] = [this, process[this.name]];
    this.unblock?.();
    for (let next; (next = this.waiting.peek());) {
      // One of the program's own lines may be half out.
      if (!this.midLine && stream.writableLength > 0 && !this.exiting) return false;
      let written = next.bytes.length;
      try {
        written = writeSync(descriptor, next.bytes);
      } catch (error) {
        // After any other error there is no reader, and nowhere to say so.
        if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return false;
      }
      this.writableLength -= written;
      const partly = written < next.bytes.length;
      if (partly) next.bytes = next.bytes.subarray(written);
      else this.waiting.shift();
      if (partly !== this.midLine) stream[partly ? 'cork' : 'uncork']();
      this.midLine = partly;
    }
    return true;
  }

  private flushAtExit(): void {
    this.exiting = true;
    const began = now();
    const nap = new Int32Array(new SharedArrayBuffer(4));
    for (let movedAt = began, left = this.writableLength; !this.writeSome(); left = this.writableLength) {
      if (this.writableLength < left) movedAt = now();
      if (now() - movedAt > EXIT_STALL_MS || now() - began > EXIT_FLUSH_MS) return;
      Atomics.wait(nap, 0, 0, 1);
    }
  }
}

export const stdout = new Output('stdout');
export const stderr = new Output('stderr');

const muted = new WeakSet<object>();

/** For good, since a write that is under way can fail after its writer has gone. */
export function ignoreErrorsOf<Stream extends object>(stream: Stream): Stream {
  if (!muted.has(stream)) (stream as { on?(event: string, listener: () => void): unknown }).on?.('error', () => {});
  muted.add(stream);
  return stream;
}
