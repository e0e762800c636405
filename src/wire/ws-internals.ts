// ws exports these classes, but neither documents nor types them. Everything that leans on their shape is
// here, and test/wire/ws-internals.test.js fails if a release of ws changes it.
import { applyMask, BINARY, CLOSE, TEXT } from './frame.js';
import { takeSimpleFrames, type ShortcutListener } from './shortcut.js';
import { allocate, borrow, copyOf, giveBack, LONG } from './long-buffers.js';
import { ws } from './ws-package.js';

export type WsParams = Record<string, (string | true)[]>;

export interface DeflateParams {
  server_no_context_takeover?: true;
  client_no_context_takeover?: true;
  server_max_window_bits?: number;
  client_max_window_bits?: number | true;
}

export type ZlibDone = (error: Error | null, data: Buffer) => void;

export interface Inflater {
  decompress(data: Buffer, fin: boolean, done: ZlibDone): void;
}

export interface WsDeflate extends Inflater {
  params: DeflateParams;
  offer(): DeflateParams;
  accept(offers: WsParams[]): DeflateParams;
  compress(data: Uint8Array, fin: boolean, done: ZlibDone): void;
  cleanup(): void;
}

interface WsReceiver {
  _buffers: Buffer[];
  _headIndex: number;
  _bufferedBytes: number;
  _state: number;
  _opcode: number;
  _fin: boolean;
  _payloadLength: number;
  _errored: boolean;
  /** The opcode of a message whose last fragment has yet to come. */
  _fragmented: number;
  /** Set from when a frame's key has been read until its payload has. */
  _mask: Buffer | undefined;
  consume(length: number): Buffer;
  /** Reads the first two bytes of a frame, once both are there. */
  getInfo(done: unknown): void;
  _write(chunk: Buffer, encoding: undefined, done: (error?: Error) => void): void;
}

/** Values of `_state`. */
const BEFORE_FRAME = 0;
const BEFORE_PAYLOAD = 4;

const internals = ws as {
  Receiver: new (options: object) => WsReceiver;
  PerMessageDeflate: new (options: object) => WsDeflate;
  extension: {
    parse(header: string): Record<string, WsParams[] | undefined>;
    format(extensions: Record<string, object[]>): string;
  };
  subprotocol: { parse(header: string): Set<string> };
};

export const { PerMessageDeflate, extension, subprotocol } = internals;

export const DEFLATE = 'permessage-deflate';

/** ws holds a message to its limit before inflating too, and data that does not compress grows. */
export function withRoomToGrow(maxMessageSize: number): number {
  return Math.ceil(maxMessageSize * 1.125) + 64;
}

export interface ParserListener {
  parsedMessage(data: Buffer, binary: boolean): void;
  parsedControl(frame: 'ping' | 'pong', data: Buffer): void;
  parsedClose(code: number, reason: Buffer): void;
}

/** ws's frame parser, called directly rather than as a stream: that saves a tick and five listeners a socket. */
export class Parser extends internals.Receiver {
  constructor(
    private readonly listener: ParserListener,
    isServer: boolean,
    maxMessageSize: number,
    inflater?: Inflater,
    skipUTF8Validation = false,
  ) {
    super({
      skipUTF8Validation,
      isServer,
      maxPayload: maxMessageSize,
      // Each fragment and chunk costs an object, so tiny ones must run out long before the bytes do.
      maxFragments: Math.max(16_384, maxMessageSize / 64 + 1),
      maxBufferedChunks: Math.max(32_768, maxMessageSize / 32),
      extensions: inflater ? { [DEFLATE]: inflater } : NO_EXTENSIONS,
    });
  }

  /** Calls `done` at once, unless a message must be inflated first. It unmasks the chunk in place. */
  parse(chunk: Buffer, done: (error?: Error) => void): void {
    this._write(chunk, undefined, done);
  }

  emit(event: string, first: unknown, second: unknown): void {
    if (event === 'message') this.listener.parsedMessage(first as Buffer, second as boolean);
    else if (event === 'ping' || event === 'pong') this.listener.parsedControl(event, first as Buffer);
    else if (event === 'conclude') this.listener.parsedClose(first as number, second as Buffer);
  }
}

/** A long payload is gathered in one buffer, made once this share has come, so that a header alone reserves nothing. */
const RESERVE_AFTER_SHARE = 1 / 8;
const MAX_HEADER = 14;

/** The parser of a live link. It spares ws the commonest frames, and unmasks eight bytes at a time. */
export class QuickParser extends Parser {
  private gathered: { readonly payload: Buffer; readonly borrowed: boolean; filled: number } | undefined = undefined;

  constructor(
    private readonly quick: ParserListener & ShortcutListener,
    private readonly isServer: boolean,
    maxMessageSize: number,
    private readonly inflater: Inflater | undefined,
  ) {
    super(quick, isServer, inflater ? withRoomToGrow(maxMessageSize) : maxMessageSize, inflater);
  }

  /** Whether it is between two messages, so that a new parser would do as well. */
  get idle(): boolean {
    const ended = this._errored || this._opcode === CLOSE;
    return this._state === BEFORE_FRAME && this._bufferedBytes === 0 && this._fragmented === 0 && !ended;
  }

  /** It keeps no view of a chunk that is `lent`. */
  override parse(chunk: Buffer, done: (error?: Error) => void, lent?: 'lent'): void {
    const failed = (error?: Error): void => error && done(error);
    // A header goes in alone, so that a long payload behind it is copied only once.
    let at = lent && chunk.length >= LONG && this.idle ? MAX_HEADER : 0;
    if (at > 0) super.parse(copyOf(chunk, 0, at), failed);
    if (at > 0 && this._errored) return;

    const gathered = (this.gathered ??= this.beginGathering(chunk.length - at));
    if (gathered === undefined) return super.parse(lent ? copyOf(chunk, at, chunk.length) : chunk, done);
    const taken = chunk.copy(gathered.payload, gathered.filled, at);
    if ((gathered.filled += taken) < gathered.payload.length) return done();
    this.gathered = undefined;
    at += taken;
    super.parse(gathered.payload, at === chunk.length ? done : failed);
    if (gathered.borrowed) giveBack(gathered.payload);
    // At most once for each long frame.
    if (at < chunk.length && !this._errored) this.parse(chunk.subarray(at), done, lent);
  }

  override getInfo(done: unknown): void {
    const bytes = this._fragmented === 0 ? this._buffers[this._headIndex] : undefined;
    // A long frame that is here already needs no copy, so it is left to ws.
    const taken =
      bytes === undefined ? 0 : takeSimpleFrames(bytes, Math.min(bytes.length, 2 ** 16), this.isServer, this.quick);
    if (taken > 0) this.consume(taken);
    super.getInfo(done);
  }

  override consume(length: number): Buffer {
    const bytes = super.consume(length);
    if (this._mask !== undefined) {
      applyMask(bytes, 0, length, this._mask.readInt32LE(0));
      this._mask = NO_MASK;
    }
    return bytes;
  }

  private beginGathering(coming: number): typeof this.gathered {
    const size = this._payloadLength;
    if (this._state !== BEFORE_PAYLOAD || this._errored || this.inflater) return undefined;
    if (size < LONG || this._bufferedBytes + coming < size * RESERVE_AFTER_SHARE) return undefined;
    // The end of a text is a string before `parse` returns.
    const borrowed = this._fin && this._opcode === TEXT;
    const payload = borrowed ? borrow(size) : allocate(size);
    const filled = this._buffers.splice(0).reduce((at, chunk) => at + chunk.copy(payload, at), 0);
    this._bufferedBytes = 0;
    return { payload, borrowed, filled };
  }
}

/** ws knows one extension. This parser lets any have the reserved bits, and leaves UTF-8 to be checked after them. */
export class ExtensibleParser extends Parser {
  /** The reserved bits of the latest message's first frame. */
  reserved = 0;

  constructor(
    listener: ParserListener,
    isServer: boolean,
    maxMessageSize: number,
    private readonly agreed: number,
  ) {
    super(listener, isServer, maxMessageSize, undefined, true);
  }

  override getInfo(done: unknown): void {
    const bytes = this._bufferedBytes >= 2 ? this._buffers[this._headIndex] : undefined;
    const first = bytes?.[0] ?? 0;
    if (bytes && [TEXT, BINARY].includes(first & 0x0f)) {
      this.reserved = first & this.agreed;
      bytes[0] = first & ~this.agreed;
    }
    super.getInfo(done);
  }
}

const NO_MASK = Buffer.alloc(4);
const NO_EXTENSIONS = Object.freeze({});
