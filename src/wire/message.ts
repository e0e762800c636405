import { isUtf8 } from 'node:buffer';
import { SockvisorError } from '../base/errors.js';
import { encode, type Codec } from './codec.js';
import { BINARY, FIN, frame, sizeOf, TEXT, type Payload, type Span } from './frame.js';
import { copyOf } from './long-buffers.js';

/** An encoded message that may go to many sockets, or wait for one. It is framed at most once. */
export class Encoded {
  readonly size: number;
  /** Compressed frames by compressor settings, for links with no context takeover. */
  compressed: Map<number, Promise<Span>> | undefined = undefined;
  private span: Span | undefined = undefined;
  private copy: Encoded | undefined = undefined;

  /** A `lasting` one outlives the current tick, so it owns its bytes and keeps out of the shared slab. */
  constructor(
    readonly payload: Payload,
    readonly binary: boolean,
    private readonly lasting: boolean,
    /** Its sender has it still, and sends it again if this link does not take it. */
    readonly replayable = false,
  ) {
    this.size = sizeOf(payload);
    if (lasting && typeof payload !== 'string') (this.payload = Buffer.allocUnsafeSlow(this.size)).set(payload);
  }

  /** The same message, safe to hold after the sender has gone on to reuse its bytes. */
  get kept(): Encoded {
    if (this.lasting) return this;
    return (this.copy ??= new Encoded(this.payload, this.binary, true, this.replayable));
  }

  /** As a server sends it. A client masks each frame anew. */
  get framed(): Span {
    return (this.span ??= frame(FIN | (this.binary ? BINARY : TEXT), this.payload, this.size, false, !this.lasting));
  }
}

/** Whether the payload goes as binary, given what the sender asked for. */
export function isBinary(payload: Payload, asked: boolean | undefined): boolean {
  if (typeof payload === 'string') return asked === true;
  if (asked !== false) return true;
  if (isUtf8(payload)) return false;
  throw new SockvisorError(
    'ENCODE_FAILED',
    'These bytes are not UTF-8, so they cannot go as text. Send them as binary.',
  );
}

/** For a value that is used after its sender has gone on. Bytes are copied, since senders reuse them. */
export function withOwnBytes(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return copyOf(value, 0, value.length);
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (!ArrayBuffer.isView(value)) return value;
  const { buffer, byteOffset, byteLength } = value;
  return Reflect.construct(value.constructor, [buffer.slice(byteOffset, byteOffset + byteLength)]);
}

/** A value that is encoded once per codec, and framed once, however often it is sent. Made by `prepare`. */
export interface Prepared<Data = unknown> {
  readonly data: Data;
}

export class SharedMessage implements Prepared {
  // Nearly every room has one codec, which then needs no Map.
  #codec: Codec | undefined;
  #encoded: Encoded | SockvisorError | undefined;
  #others: Map<Codec, Encoded | SockvisorError> | undefined;
  readonly #lasting: boolean;

  constructor(
    readonly data: unknown,
    lasting: boolean,
  ) {
    this.#lasting = lasting;
  }

  /** The error is returned rather than thrown, so that one codec's failure costs the other members nothing. */
  encodedBy(codec: Codec): Encoded | SockvisorError {
    if (codec === this.#codec) return this.#encoded as Encoded | SockvisorError;
    const encoded = this.#others?.get(codec) ?? this.#encode(codec);
    if (this.#codec === undefined) [this.#codec, this.#encoded] = [codec, encoded];
    else (this.#others ??= new Map()).set(codec, encoded);
    return encoded;
  }

  protected get replayable(): boolean {
    return false;
  }

  protected valueFor(_codec: Codec): unknown {
    return this.data;
  }

  #encode(codec: Codec): Encoded | SockvisorError {
    try {
      const payload = encode(codec, this.valueFor(codec));
      return new Encoded(payload, typeof payload !== 'string', this.#lasting, this.replayable);
    } catch (error) {
      return error as SockvisorError;
    }
  }
}

/** Wraps a value so that it is encoded and framed once, however often it is sent. Don't change it afterwards. */
export function prepare<Data>(data: Data): Prepared<Data> {
  return (data instanceof SharedMessage ? data : new SharedMessage(data, true)) as Prepared<Data>;
}
