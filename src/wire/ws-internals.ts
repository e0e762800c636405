// All that sockvisor uses of ws beyond its documentation. See base/fence.ts. Its parser and deflate are exported, though
// neither documented nor typed, and nothing works without them. Their fields are only for speed.
import { EventEmitter } from 'node:events';
import type { IncomingMessage, Server } from 'node:http';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { Duplex, Writable } from 'node:stream';
import type * as Ws from 'ws';
import { SockvisorError } from '../base/errors.js';
import { FAST_PATHS, fastPath, hasAll, required } from '../base/fence.js';
import { allocate } from '../base/node-internals.js';
import { PLATFORM } from '../base/platform.js';
import { applyMask, BINARY, CLOSE, FIN, PING, PONG, TEXT, type Payload } from './frame.js';
import { borrow, copyOf, giveBack, LONG } from './long-buffers.js';
import { takeSimpleFrames, type ShortcutListener } from './shortcut.js';
import ws from './ws-package.cjs';

const VERSION = 'ws 8.23';

/** Bun answers the name `ws` with a module of its own, which has no parser. A path reaches the package itself. */
function requireByPath(): unknown {
  try {
    const require = createRequire(import.meta.url);
    return require(join(dirname(require.resolve('ws/package.json')), 'index.js'));
  } catch (cause) {
    const message =
      "Bun's own ws has no frame parser, and the ws package is not in reach. " +
      'Leave sockvisor out of the bundle with --external sockvisor, and install it beside the program.';
    throw new SockvisorError('MISSING_DEPENDENCY', message, { cause });
  }
}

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

interface WsReceiver extends Pick<Writable, 'write' | 'writableLength' | 'errored'> {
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

const internals = (PLATFORM === 'Bun' ? requireByPath() : ws) as {
  WebSocket: new (address: null, protocols: undefined, options: object) => object;
  WebSocketServer: new (options?: Ws.ServerOptions, listening?: () => void) => ServerInside;
  Sender: new (socket: object) => Sender;
  Receiver: new (options: object) => WsReceiver;
  PerMessageDeflate: new (options: object) => WsDeflate;
  extension: {
    parse(header: string): Record<string, WsParams[] | undefined>;
    format(extensions: Record<string, object[]>): string;
  };
  subprotocol: { parse(header: string): Set<string> };
};

/** Whether the parser takes the options that `Parser` gives it, and raises the events that it listens for. */
function parsesAsExpected(): boolean {
  const heard: string[] = [];
  const receiver = Object.assign(new internals.Receiver({ isServer: true, maxPayload: 1 }), {
    emit: (event: string) => heard.push(event),
  });
  receiver.write(Buffer.from([TEXT, PING, PONG, CLOSE].flatMap((opcode) => [FIN | opcode, 0x80, 0, 0, 0, 0])));
  const limited = Object.assign(new internals.Receiver({ maxPayload: 1 }), { emit() {} });
  limited.write(Buffer.from([FIN | TEXT, 2, 0, 0]));
  return `${heard.slice(0, 4)}` === 'message,ping,pong,conclude' && limited.errored !== null;
}

required(
  'sockvisor',
  VERSION,
  () => hasAll(internals, 'Receiver PerMessageDeflate extension subprotocol') && parsesAsExpected(),
)();

export const { PerMessageDeflate, extension, subprotocol, WebSocketServer: PlainServer } = internals;

export const demandDeflate = required('compression', VERSION, () =>
  hasAll(new PerMessageDeflate({}), 'params offer accept compress decompress cleanup'),
);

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

/** ws's frame parser, used as the stream that it is. */
export class Parser extends internals.Receiver {
  constructor(
    private readonly listener: ParserListener,
    isServer: boolean,
    maxMessageSize: number,
    protected readonly inflater?: Inflater,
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

  /** Whether it is known to be between two messages, so that a new parser would do as well. */
  get idle(): boolean {
    return false;
  }

  /** Calls `done` at once, unless a message must be inflated first. It unmasks in place, and keeps no `lent` chunk. */
  parse(chunk: Buffer, done: (error?: Error) => void, lent?: 'lent'): void {
    if (this.errored) return done();
    let inflating = false;
    // Node holds each write's own callback until the next tick, which a loop that decodes a file never reaches.
    const written = this.inflater && ((error?: Error | null): unknown => inflating && done(error ?? undefined));
    this.write(lent ? copyOf(chunk, 0, chunk.length) : chunk, written);
    inflating = this.writableLength > 0 && !this.errored;
    if (!inflating) done(this.errored ?? undefined);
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

/** Skips the stream, spares ws the commonest frames, and unmasks eight bytes at a time. */
export class QuickParser extends Parser {
  private gathered: { readonly payload: Buffer; readonly borrowed: boolean; filled: number } | undefined = undefined;

  constructor(
    private readonly quick: ParserListener & ShortcutListener,
    private readonly isServer: boolean,
    maxMessageSize: number,
    inflater: Inflater | undefined,
  ) {
    super(quick, isServer, maxMessageSize, inflater);
  }

  override get idle(): boolean {
    const ended = this._errored || this._opcode === CLOSE;
    return this._state === BEFORE_FRAME && this._bufferedBytes === 0 && this._fragmented === 0 && !ended;
  }

  override parse(chunk: Buffer, done: (error?: Error) => void, lent?: 'lent'): void {
    const failed = (error?: Error): void => error && done(error);
    // A header goes in alone, so that a long payload behind it is copied only once.
    let at = lent && chunk.length >= LONG && this.idle ? MAX_HEADER : 0;
    if (at > 0) this._write(copyOf(chunk, 0, at), undefined, failed);
    if (at > 0 && this._errored) return;

    const gathered = (this.gathered ??= this.beginGathering(chunk.length - at));
    if (gathered === undefined) return this._write(lent ? copyOf(chunk, at, chunk.length) : chunk, undefined, done);
    const taken = chunk.copy(gathered.payload, gathered.filled, at);
    if ((gathered.filled += taken) < gathered.payload.length) return done();
    this.gathered = undefined;
    at += taken;
    this._write(gathered.payload, undefined, at === chunk.length ? done : failed);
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

const receiverFits = fastPath("ws's parser", () => {
  const receiver = new internals.Receiver({ isServer: true });
  const before = receiver._state === BEFORE_FRAME && receiver._headIndex === 0 && receiver._fragmented === 0;
  receiver._write(Buffer.from([FIN | TEXT, 0x80 | 5, 1, 2, 3, 4, 9]), undefined, () => {});
  const { _state, _opcode, _fin, _payloadLength, _bufferedBytes, _buffers, _mask, _errored } = receiver;
  const seen = [_state, _opcode, _fin, _payloadLength, _bufferedBytes, _buffers.length, _mask?.[3], _errored];
  return (
    before && hasAll(receiver, 'consume getInfo') && `${seen}` === `${[BEFORE_PAYLOAD, TEXT, true, 5, 1, 1, 4, false]}`
  );
});

/** The parser of a live link. */
export function parserFor(
  listener: ParserListener & ShortcutListener,
  isServer: boolean,
  maxMessageSize: number,
  inflater: Inflater | undefined,
): Parser {
  const limit = inflater ? withRoomToGrow(maxMessageSize) : maxMessageSize;
  return new (receiverFits() ? QuickParser : Parser)(listener, isServer, limit, inflater);
}

/** ws knows one extension. This parser lets any have the reserved bits, and leaves UTF-8 to be checked after them. */
export class ExtensibleParser extends Parser {
  /** The reserved bits of the latest message's first frame. */
  reserved = 0;
  private header: number[] = [];
  private payloadLeft = 0;

  constructor(
    listener: ParserListener,
    isServer: boolean,
    maxMessageSize: number,
    private readonly agreed: number,
  ) {
    super(listener, isServer, maxMessageSize, undefined, true);
  }

  /** It follows the frames' lengths, and takes the agreed bits off each message's first frame. */
  override parse(chunk: Buffer, done: (error?: Error) => void): void {
    let parsed = 0;
    for (let at = 0; this.agreed !== 0 && at < chunk.length;) {
      const skipped = Math.min(this.payloadLeft, chunk.length - at);
      this.payloadLeft -= skipped;
      const byte = chunk[(at += skipped)];
      if (byte === undefined) break;
      if (this.header.length === 0 && [TEXT, BINARY].includes(byte & 0x0f)) {
        if (at > parsed) super.parse(chunk.subarray(parsed, (parsed = at)), (error) => error && done(error));
        [this.reserved, chunk[at]] = [byte & this.agreed, byte & ~this.agreed];
      }
      this.readHeader(chunk[at++] as number);
    }
    super.parse(chunk.subarray(parsed), done);
  }

  /** RFC 6455 §5.2. */
  private readHeader(byte: number): void {
    this.header.push(byte);
    const [, second = 0, ...rest] = this.header;
    const short = second & 0x7f;
    const extended = short < 126 ? 0 : short === 126 ? 2 : 8;
    if (this.header.length < 2 + extended + (second & 0x80 ? 4 : 0)) return;
    this.payloadLeft = extended ? rest.slice(0, extended).reduce((size, each) => size * 256 + each) : short;
    this.header = [];
  }
}

const NO_MASK = Buffer.alloc(4);
const NO_EXTENSIONS = Object.freeze({});

// The rest is for `sockvisor/ws`, which must see every frame that a socket sends, whoever sends it.

export type Written = (error?: Error | null) => void;
export type Upgraded = (socket: Ws.WebSocket, request: IncomingMessage) => void;
type SendOptions = { binary?: boolean; fin?: boolean; mask?: boolean; compress?: boolean };

export interface ServerInside extends Ws.WebSocketServer {
  /** Its checks have passed, and it is about to answer. */
  completeUpgrade(
    extensions: unknown,
    key: string,
    protocols: unknown,
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    done: Upgraded,
  ): void;
}

interface Sender {
  [TAP]: FrameTap;
  _bufferedBytes: number;
  /** 0 unless it waits for the compressor or for a Blob. */
  _state: number;
  _firstFragment: boolean;
  send(data: unknown, options: SendOptions, done?: Written): void;
  sendFrame(parts: Payload[], done?: Written): void;
}

export const httpServerOf = (server: object): Server | undefined =>
  (server as { _server?: Server })._server ?? undefined;

export const demandTappable = required('sockvisor/ws', VERSION, () => {
  const [http, sender] = [new EventEmitter() as Server, new internals.Sender({})];
  const server = new PlainServer({ server: http });
  return (
    hasAll(new internals.WebSocket(null, undefined, {}), '_sender _receiver _closeFrameReceived') &&
    hasAll(sender, '_bufferedBytes _state _firstFragment send sendFrame') &&
    'completeUpgrade' in server &&
    httpServerOf(server) === http
  );
});

export interface FrameTap {
  /** Every frame, in place of the socket: its header, and then any payload. */
  takeFrame(parts: Payload[], done: Written | undefined): void;
  /** A whole message, before ws frames it. Says whether it took it. */
  takeWhole(payload: Payload, binary: boolean, done: Written | undefined): boolean;
  /** A message whose frames will show neither its size nor its content. */
  sentCompressing(data: unknown, binary: boolean): void;
}

const TAP = Symbol('tap');

// Shared by every socket, so that a connection costs no closures.
function sendFrame(this: Sender, parts: Payload[], done?: Written): void {
  this[TAP].takeFrame(parts, done);
}

function sendPlainly(this: Sender, data: unknown, options: SendOptions, done?: Written): void {
  const whole = FAST_PATHS && options.fin && this._firstFragment && !options.mask && !options.compress;
  const ready = whole && this._state === 0 && this.sendFrame === sendFrame;
  const bytesOrText = typeof data === 'string' || data instanceof Buffer;
  if (ready && bytesOrText && this[TAP].takeWhole(data, Boolean(options.binary), done)) return;
  (Object.getPrototypeOf(this) as Sender).send.call(this, data, options, done);
}

function sendCompressing(this: Sender, data: unknown, options: SendOptions, done?: Written): void {
  (Object.getPrototypeOf(this) as Sender).send.call(this, data, options, done);
  this[TAP].sentCompressing(data, options.binary === true);
}

/** A server's open socket, whose frames go to a tap. */
export class TappedSocket {
  readonly compresses: boolean;
  private readonly inside: { _sender: Sender; _receiver: WsReceiver; _closeFrameReceived: boolean };

  constructor(socket: Ws.WebSocket, tap: FrameTap) {
    this.inside = socket as unknown as typeof this.inside;
    this.compresses = socket.extensions !== '';
    Object.assign(this.inside._sender, {
      [TAP]: tap,
      sendFrame,
      send: this.compresses ? sendCompressing : sendPlainly,
    });
  }

  /** What waits for the compressor or for a Blob. */
  get waitingBytes(): number {
    return this.inside._sender._bufferedBytes;
  }

  /** From a fragment with `fin: false` until the one that ends its message. */
  get midMessage(): boolean {
    return !this.inside._sender._firstFragment;
  }

  get parseFailed(): boolean {
    return Boolean(this.inside._receiver.errored);
  }

  get peerClosed(): boolean {
    return this.inside._closeFrameReceived;
  }

  /** Past the socket's own `send`, which is the program's to wrap. */
  send(payload: Payload, binary: boolean): void {
    this.inside._sender.send(payload, { binary, fin: true, mask: false, compress: this.compresses });
  }
}
