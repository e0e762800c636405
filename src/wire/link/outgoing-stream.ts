import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { currentContext } from '../../base/contexts.js';
import { SockvisorError } from '../../base/errors.js';
import { currentOwner, runAs } from '../../base/owners.js';
import { guarded } from '../../base/thenable.js';
import { nextTurn } from '../../base/turns.js';
import { BINARY, CONTINUATION, FIN, TEXT, type Payload } from '../frame.js';

export type StreamSource = AsyncIterable<Payload> | Iterable<Payload>;

/** A longer chunk is cut up, so that control frames can pass, and little of it is copied at a time. */
export const MAX_FRAGMENT = 64 * 1024;
/** A source that is always ready, and a socket that takes all, would starve the event loop past this much. */
const BYTES_PER_TURN = 256 * 1024;

const ignore = (): void => {};

function iteratorOf(source: StreamSource): AsyncIterator<unknown> | Iterator<unknown> {
  // A web stream's own iterator would put off a cancel until its next chunk.
  if (source instanceof ReadableStream) {
    const reader = source.getReader();
    return { next: () => reader.read(), return: () => reader.cancel().then(() => ({ done: true, value: undefined })) };
  }
  return Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
}

function unsendable(why: string, cause?: unknown): SockvisorError {
  return new SockvisorError('ENCODE_FAILED', why, { cause });
}

/** Takes a fragment, and may ask for a wait before the next. */
export type FragmentSink = (first: number, payload: Uint8Array) => Promise<void> | undefined;

/** One message from a source. From its making on, the source is either read to its end or destroyed. */
export class OutgoingStream {
  /** `true` once the last fragment is queued, `false` if it was dropped. Left unawaited, its rejection ends nothing. */
  readonly done: Promise<boolean>;
  /** Its source is the work of whoever sent it. */
  readonly owner = currentOwner();
  readonly context = currentContext();
  /** The bytes sent so far. */
  size = 0;
  /** Whether a fragment has gone, so that no other message can follow unless this one is finished. */
  begun = false;
  private settle: { resolve(sent: boolean): void; reject(error: unknown): void } | undefined;
  private iterator: ReturnType<typeof iteratorOf> | undefined;
  private readonly validator: InstanceType<typeof TextDecoder> | undefined;
  /** The first half of a character that the last string ended in. */
  private surrogate = '';

  constructor(
    private readonly source: StreamSource,
    readonly binary: boolean,
  ) {
    this.done = new Promise((resolve, reject) => (this.settle = { resolve, reject }));
    this.done.catch(ignore);
    this.validator = binary ? undefined : new TextDecoder('utf-8', { fatal: true });
    // Node's streams keep their error for whoever reads them later, but throw it if nobody listens now.
    (source as Partial<Readable>).on?.('error', ignore);
    // When a child process exits, Node throws away the output that nobody seems to be reading.
    if (source instanceof Socket) source.on('readable', ignore);
  }

  /** It will not be sent, or not to its end. */
  drop(): void {
    this.settle?.resolve(false);
    this.release();
  }

  /** Resolves `false` if the source failed. */
  async pour(sink: FragmentSink): Promise<boolean> {
    try {
      const iterator = (this.iterator = iteratorOf(this.source));
      let sinceTurn = 0;
      for (let step = await iterator.next(); this.settle && !step.done; step = await iterator.next()) {
        const bytes = this.bytesOf(await step.value);
        for (let at = 0; this.settle && at < bytes.length; at += MAX_FRAGMENT) {
          await this.emit(sink, 0, bytes.subarray(at, at + MAX_FRAGMENT));
        }
        if ((sinceTurn += bytes.length + 64) >= BYTES_PER_TURN) await nextTurn((sinceTurn = 0));
        if (!this.settle) break;
      }
      if (!this.settle) return true;
      const rest = Buffer.from(this.surrogate);
      this.validate(rest, { stream: false });
      void this.emit(sink, FIN, rest);
      this.settle.resolve(true);
      this.settle = undefined;
      return true;
    } catch (error) {
      this.settle?.reject(error);
      this.release();
      return false;
    }
  }

  private emit(sink: FragmentSink, last: number, payload: Uint8Array): Promise<void> | undefined {
    const opcode = this.begun ? CONTINUATION : this.binary ? BINARY : TEXT;
    this.begun = true;
    this.size += payload.length;
    return sink(last | opcode, payload);
  }

  private bytesOf(chunk: unknown): Uint8Array {
    let text = this.surrogate;
    if (typeof chunk === 'string') text += chunk;
    else if (!(chunk instanceof Uint8Array)) throw unsendable('A stream must yield strings or bytes.');
    this.surrogate = typeof chunk === 'string' && /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
    const whole = Buffer.from(this.surrogate ? text.slice(0, -1) : text);
    const bytes = typeof chunk === 'string' ? whole : text ? Buffer.concat([whole, chunk]) : chunk;
    this.validate(bytes, { stream: true });
    return bytes;
  }

  private validate(bytes: Uint8Array, options: { stream: boolean }): void {
    try {
      this.validator?.decode(bytes, options);
    } catch (cause) {
      throw unsendable("The stream's bytes are not UTF-8, so they cannot go as text. Send them as binary.", cause);
    }
  }

  private release(): void {
    if (!this.settle) return;
    this.settle = undefined;
    const { source } = this;
    // An iterator that has not begun, or waits for a chunk, would leave a stream open.
    void guarded(() => runAs(this.owner, () => (source as Partial<Readable>).destroy?.()));
    void guarded(() => runAs(this.owner, () => (this.iterator ?? iteratorOf(source)).return?.()));
  }
}
