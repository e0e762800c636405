import { isUtf8 } from 'node:buffer';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { describe, SockvisorError } from '../base/errors.js';
import { demand, is } from '../base/options.js';
import { isThenable } from '../base/thenable.js';
import type { Payload } from './frame.js';

/** A message as it came: a string for text, a Buffer for binary. */
export type RawMessage = string | Buffer;

/** Turns values into messages and back. Both directions are synchronous, and may throw. */
export interface Codec<Message = unknown> {
  /** A string goes as text, and bytes as binary. */
  encode(value: unknown): string | Uint8Array;
  decode(data: RawMessage): Message;
}

/** Deeper JSON parses, but overflows the stack of whatever walks it next. */
const MAX_JSON_DEPTH = 256;

function asBytes(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return value instanceof ArrayBuffer || value instanceof SharedArrayBuffer ? new Uint8Array(value) : undefined;
}

function stringify(value: unknown): string {
  const encoded = JSON.stringify(value) as string | undefined;
  if (encoded === undefined) throw new TypeError(`JSON has no form for a value of type ${typeof value}`);
  return encoded;
}

function tooDeep(source: string): boolean {
  if (source.length <= MAX_JSON_DEPTH * 2) return false;
  // Most documents open too few brackets to need a look at each character.
  let brackets = 0;
  for (const bracket of '[{') {
    for (let at = -1; brackets <= MAX_JSON_DEPTH && (at = source.indexOf(bracket, at + 1)) >= 0;) brackets++;
  }
  if (brackets <= MAX_JSON_DEPTH) return false;
  let quoted = false;
  for (let at = 0, depth = 0; at < source.length; at++) {
    const character = source[at];
    if (character === '"') quoted = !quoted;
    else if (quoted) at += character === '\\' ? 1 : 0;
    else if (character === ']' || character === '}') depth--;
    else if ((character === '[' || character === '{') && ++depth > MAX_JSON_DEPTH) return true;
  }
  return false;
}

function parse(data: RawMessage): unknown {
  if (typeof data !== 'string' && !isUtf8(data)) throw new TypeError('expected JSON, got bytes that are not UTF-8');
  const text = data.toString();
  // A parser may ignore a byte-order mark (RFC 8259 §8.1), and .NET peers send one.
  const source = text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  if (tooDeep(source)) throw new RangeError(`JSON is nested more than ${MAX_JSON_DEPTH} deep`);
  return JSON.parse(source);
}

/** What a handler with no codec gets. */
export const rawCodec: Codec<RawMessage> = {
  encode: (value) => (typeof value === 'string' ? value : (asBytes(value) ?? stringify(value))),
  decode: (data) => data,
};

const textCodec: Codec<string> = {
  encode(value) {
    if (typeof value !== 'string') throw new TypeError('the text codec sends only strings');
    return value;
  },
  decode(data) {
    if (typeof data !== 'string') throw new TypeError('expected text, got a binary message');
    return data;
  },
};

const binaryCodec: Codec<Buffer> = {
  encode(value) {
    const bytes = asBytes(value);
    if (!bytes) throw new TypeError('the binary codec sends only bytes');
    return bytes;
  },
  decode(data) {
    if (typeof data === 'string') throw new TypeError('expected a binary message, got text');
    return data;
  },
};

const jsonCodec: Codec = { encode: stringify, decode: parse };

/** Strings only. A binary message doesn't decode. */
export function text(): Codec<string> {
  return textCodec;
}

/** Bytes only. A text message doesn't decode. */
export function binary(): Codec<Buffer> {
  return binaryCodec;
}

const checkSchema = is('a Standard Schema, such as one from zod or valibot', (value) => '~standard' in Object(value));

/** JSON. A synchronous Standard Schema (zod, valibot, …) checks each incoming message, and gives it its type. */
export function json<Message = unknown>(schema?: StandardSchemaV1<unknown, Message>): Codec<Message> {
  if (schema === undefined) return jsonCodec as Codec<Message>;
  demand(checkSchema, schema, 'json', 'its argument');
  return {
    encode: stringify,
    decode(data) {
      const result = synchronous(schema['~standard'].validate(parse(data)));
      if (!result.issues) return result.value;
      const problems = result.issues.slice(0, 5).map(({ path = [], message }) => {
        const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
        return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
      });
      throw new TypeError(problems.join('; '), { cause: result.issues });
    },
  };
}

/** An object with `data`, in a form that the codec takes. Ours get JSON, with bytes as base64, and any other gets it as it is. */
export function recordFor(codec: Codec, record: { readonly data?: unknown }): unknown {
  const takesObjects = codec === rawCodec || codec.encode === stringify;
  if (!takesObjects && codec !== textCodec && codec !== binaryCodec) return record;
  const bytes = asBytes(record.data);
  const base64 = bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
  const plain = base64 === undefined ? record : { ...record, data: base64, encoding: 'base64' };
  if (takesObjects) return plain;
  const json = encode(jsonCodec, plain) as string;
  return codec === textCodec ? json : Buffer.from(json);
}

function synchronous<Value>(result: Value | Promise<Value>): Value {
  if (!isThenable(result)) return result;
  result.then(undefined, () => {});
  throw new TypeError('a codec and its schema must be synchronous');
}

export function encode(codec: Codec, value: unknown): Payload {
  try {
    const encoded = codec.encode(value);
    const payload = typeof encoded === 'string' ? encoded : asBytes(synchronous(encoded));
    if (payload === undefined) throw new TypeError('encode must return a string or bytes');
    return payload;
  } catch (cause) {
    const message = `The message cannot be encoded: ${describe(cause)}. Send a value that the codec takes.`;
    throw new SockvisorError('ENCODE_FAILED', message, { cause });
  }
}

/** A message that did not decode. No codec can return one, so it cannot be mistaken for a message. */
export class Undecodable {
  readonly error: SockvisorError;

  constructor(cause: unknown) {
    this.error = new SockvisorError('DECODE_FAILED', `A message did not decode: ${describe(cause)}`, { cause });
  }
}

export function decode(codec: Codec, data: RawMessage): unknown {
  try {
    return synchronous(codec.decode(data));
  } catch (cause) {
    return new Undecodable(cause);
  }
}
