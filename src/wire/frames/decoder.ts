import { constants, isUtf8 } from 'node:buffer';
import { describe, SockvisorError } from '../../base/errors.js';
import { demand, integer, is, shape } from '../../base/options.js';
import { CLOSE_CODES, closeForError } from '../close.js';
import { ExtensibleParser, withRoomToGrow } from '../ws-internals.js';
import { framingChecks, type Frame, type FramingOptions } from './encoder.js';
import { bitOf, type Transform } from './extension.js';

/** What a `Decoder` takes. */
export interface DecoderOptions extends FramingOptions {
  /** After the extensions. Default 1 MiB. */
  maxMessageSize?: number;
}

/** The peer broke the protocol, or the size limit. Close with `code`. */
export interface Violation {
  type: 'violation';
  code: number;
  error: SockvisorError;
}

const checkOptions = shape({ ...framingChecks, maxMessageSize: integer(1, constants.MAX_STRING_LENGTH) }, ['role']);
const checkBytes = is('bytes', (value) => value instanceof Uint8Array);

/** Turns the bytes of one link, however they are cut, into messages. It ignores all after a close or a violation. */
export class Decoder {
  readonly #parser: ExtensibleParser;
  readonly #transforms: readonly Transform[];
  readonly #maxSize: number;
  #decoded: (Frame | Violation)[] = [];
  #ended = false;

  constructor(options: DecoderOptions) {
    demand(checkOptions, options, 'Decoder');
    this.#transforms = options.transforms?.toReversed() ?? [];
    this.#maxSize = options.maxMessageSize ?? 2 ** 20;
    this.#parser = new ExtensibleParser(
      {
        parsedMessage: (data, binary) => this.#message(data, binary),
        parsedControl: (type, data) => this.#add({ type, data }),
        parsedClose: (code, reason) => this.#text(reason, (text) => ({ type: 'close', code, reason: text })),
      },
      options.role === 'server',
      this.#transforms.length > 0 ? withRoomToGrow(this.#maxSize) : this.#maxSize,
      this.#transforms.reduce((bits, transform) => bits | bitOf(transform), 0),
    );
  }

  /** What these bytes complete, in order. They are copied, so their buffer may be used again. */
  decode(bytes: Uint8Array): (Frame | Violation)[] {
    demand(checkBytes, bytes, 'decode', 'its argument');
    if (this.#ended || bytes.length === 0) return [];
    this.#parser.parse(Buffer.from(bytes), (error) => error && this.#violate(closeForError(error).code, error));
    return this.#decoded.splice(0);
  }

  #message(received: Buffer, binary: boolean): void {
    let data = received;
    try {
      for (const transform of this.#ended ? [] : this.#transforms) {
        if (this.#parser.reserved & bitOf(transform)) data = Buffer.from(transform.decode(data, this.#maxSize));
      }
      if (data.length > this.#maxSize) throw new RangeError(`a message is over ${this.#maxSize} bytes`);
    } catch (error) {
      return this.#violate(error instanceof RangeError ? CLOSE_CODES.too_big : CLOSE_CODES.decode, error);
    }
    if (binary) this.#add({ type: 'binary', data });
    else this.#text(data, (text) => ({ type: 'text', data: text }));
  }

  #text(bytes: Buffer, frameOf: (text: string) => Frame): void {
    if (isUtf8(bytes)) this.#add(frameOf(bytes.toString()));
    else this.#violate(CLOSE_CODES.decode, new Error('text is not UTF-8'));
  }

  #violate(code: number, cause: unknown): void {
    const kind = code === CLOSE_CODES.too_big ? 'MESSAGE_TOO_BIG' : 'PROTOCOL_ERROR';
    const error = new SockvisorError(kind, `The peer's bytes were refused (${describe(cause)}). Close with ${code}.`, {
      cause,
    });
    this.#add({ type: 'violation', code, error });
  }

  #add(decoded: Frame | Violation): void {
    if (!this.#ended) this.#decoded.push(decoded);
    this.#ended ||= decoded.type === 'close' || decoded.type === 'violation';
  }
}
