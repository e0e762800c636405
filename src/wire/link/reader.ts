import type { Duplex } from 'node:stream';
import { pauseStream } from '../../base/node-internals.js';
import { immediate } from '../../base/turns.js';
import { takeSimpleFrames, type ShortcutListener } from '../shortcut.js';
import { parserFor, type Inflater, type Parser, type ParserListener } from '../ws-internals.js';

/** Why reading is paused. Several may hold at once. */
export const BACKLOG = 1;
const INFLATING = 2;
const YIELDING = 4;

/** libuv reads one socket up to 32 times in a row. After a chunk this long, other sockets get a turn. */
const FULL_READ = 64 * 1024;
/** A chunk with fewer frames than this was cheap, however long. */
const MANY_FRAMES = 64;

export interface ReaderOwner extends ParserListener, ShortcutListener {
  /** Frames parsed so far. */
  readonly frames: number;
  /** Runs a step that may deliver messages, with nothing of the caller's context. */
  afresh(step: () => void): void;
  parseFailed(error: Error): void;
  /** The peer has stopped sending, and all that it sent has been parsed. */
  readToEnd(): void;
}

/** The receiving half of a link: feeds the parser, and pauses the socket. */
export class Reader {
  /** There is one only in the middle of a message, or on a link that inflates. */
  private parser: Parser | undefined = undefined;
  private parsed: ((error?: Error) => void) | undefined = undefined;
  private parsing = false;
  private pauses = 0;
  /** What came while the parser was inflating. `null` stands for the end. */
  private late: (Buffer | null)[] | undefined = undefined;
  private heldInflate: (() => void) | undefined = undefined;

  constructor(
    private readonly socket: Duplex,
    private readonly options: { readonly isServer: boolean; readonly maxMessageSize: number },
    private readonly inflater: Inflater | undefined,
    private readonly owner: ReaderOwner,
  ) {}

  get paused(): boolean {
    return this.pauses !== 0;
  }

  read(chunk: Buffer | null): void {
    if (this.parsing) (this.late ??= []).push(chunk);
    else if (chunk === null) this.owner.readToEnd();
    else this.parse(chunk, chunk.length);
  }

  /** The first `length` of bytes that are overwritten once it returns. Not for a link that inflates. */
  readLent(bytes: Buffer, length: number): void {
    this.parse(bytes, length, 'lent');
  }

  pause(why: number): void {
    if (this.pauses === 0) pauseStream(this.socket);
    this.pauses |= why;
  }

  resume(why: number): void {
    if ((this.pauses & why) === 0) return;
    this.pauses &= ~why;
    if (this.pauses === 0) this.socket.resume();
    const inflate = this.heldInflate;
    this.heldInflate = undefined;
    inflate?.();
  }

  private parse(bytes: Buffer, length: number, lent?: 'lent'): void {
    const { frames } = this.owner;
    this.parsing = true;
    const taken = this.parser ? 0 : takeSimpleFrames(bytes, length, this.options.isServer, this.owner);
    if (taken === length) this.parsing = false;
    else (this.parser ?? this.createParser()).parse(bytes.subarray(taken, length), this.parsed as () => void, lent);
    if (this.parsing) return this.pause(INFLATING);
    if (this.parser?.idle && !this.inflater) this.parser = this.parsed = undefined;
    if (length < FULL_READ || this.owner.frames - frames < MANY_FRAMES) return;
    this.pause(YIELDING);
    immediate(() => this.resume(YIELDING));
  }

  private createParser(): Parser {
    const { inflater } = this;
    // One chunk can hold many messages that each inflate to the limit, so a pause must reach in here too.
    const decompress: Inflater['decompress'] = (data, fin, done) => {
      if (this.pauses & BACKLOG) this.heldInflate = () => decompress(data, fin, done);
      // ws queues the work of all links for zlib, so this may be called back from another's.
      else inflater?.decompress(data, fin, (error, inflated) => this.owner.afresh(() => done(error, inflated)));
    };
    this.parsed = (error): void => {
      this.parsing = false;
      if (error) this.owner.parseFailed(error);
      if ((this.pauses & INFLATING) === 0) return;
      this.resume(INFLATING);
      const { late = [] } = this;
      this.late = undefined;
      for (const chunk of late) this.read(chunk);
    };
    const { isServer, maxMessageSize } = this.options;
    return (this.parser = parserFor(this.owner, isServer, maxMessageSize, inflater && { decompress }));
  }
}
