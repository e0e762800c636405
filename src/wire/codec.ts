import { isUtf8 } from 'node:buffer';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { describe, isA, SockvisorError } from '../base/errors.js';
import { demand, is, isObject, shape } from '../base/options.js';
import { isThenable } from '../base/thenable.js';
import type { Payload } from './frame.js';

/** A message as it came: a string for text, a Buffer for binary. */
export type RawMessage = string | Buffer;

/** Turns values into messages and back. Both directions are synchronous, and may throw. */
export interface Codec<Message = unknown, Out = unknown> {
  /** A string goes as text, and bytes as binary. */
  encode(value: unknown): string | Uint8Array;
  decode(data: RawMessage): Message;
  /** Only for the compiler: what a connection with this codec may send. */
  readonly '~out'?: Out;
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

const isSchema = (value: unknown): value is StandardSchemaV1 => '~standard' in Object(value);
const checkSchema = is('a Standard Schema, such as one from zod or valibot', isSchema);
const checkSchemas = shape({ in: checkSchema, out: checkSchema });

/** Its `cause` is the schema's issues. */
class SchemaMismatch extends TypeError {
  declare readonly cause: readonly StandardSchemaV1.Issue[];
}

function validated(schema: StandardSchemaV1, value: unknown): unknown {
  const result = synchronous(schema['~standard'].validate(value));
  if (!result.issues) return result.value;
  const problems = result.issues.slice(0, 5).map(({ path = [], message }) => {
    const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
    return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
  });
  throw new SchemaMismatch(problems.join('; '), { cause: result.issues });
}

/** A journal's record, of which only the data is the program's own message. */
class Wrapped {
  constructor(readonly record: { readonly data?: unknown }) {}
}

/** The `encode` of each codec that has a schema for what goes out. */
const checking = new WeakSet<Codec['encode']>();

function checkedEncode(schema: StandardSchemaV1): Codec['encode'] {
  const encode = (value: unknown): string => {
    if (!(value instanceof Wrapped)) return stringify(validated(schema, value));
    const { record } = value;
    return stringify('data' in record ? withBytesAsText({ ...record, data: validated(schema, record.data) }) : record);
  };
  checking.add(encode);
  return encode;
}

/** JSON, typed both ways. `out` checks what is sent, and what it makes of that goes on the wire. */
export function json<Message = unknown, Out = unknown>(schemas?: {
  in?: StandardSchemaV1<unknown, Message>;
  out?: StandardSchemaV1<Out, unknown>;
  /** Some schemas have an `in` and an `out` of their own. */
  '~standard'?: never;
}): Codec<Message, Out>;
/** JSON. A synchronous Standard Schema (zod, valibot, …) checks each incoming message, and gives it its type. */
export function json<Message = unknown>(schema?: StandardSchemaV1<unknown, Message>): Codec<Message>;
export function json(given?: StandardSchemaV1 | { in?: StandardSchemaV1; out?: StandardSchemaV1 }): Codec {
  if (given === undefined) return jsonCodec;
  const bothWays = !isSchema(given) && isObject(given) && ('in' in given || 'out' in given);
  demand(bothWays ? checkSchemas : checkSchema, given, 'json', bothWays ? '' : 'its argument');
  const { in: incoming, out } = isSchema(given) ? { in: given, out: undefined } : given;
  return {
    encode: out ? checkedEncode(out) : stringify,
    decode: incoming ? (data) => validated(incoming, parse(data)) : parse,
  };
}

function withBytesAsText(record: { readonly data?: unknown }): object {
  const bytes = asBytes(record.data);
  const base64 = bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
  return base64 === undefined ? record : { ...record, data: base64, encoding: 'base64' };
}

/** An object with `data`, in a form that the codec takes. Ours get JSON, with bytes as base64, and any other gets it as it is. */
export function recordFor(codec: Codec, record: { readonly data?: unknown }): unknown {
  if (checking.has(codec.encode)) return new Wrapped(record);
  if (codec === rawCodec || codec.encode === stringify) return withBytesAsText(record);
  if (codec !== textCodec && codec !== binaryCodec) return record;
  const json = encode(jsonCodec, withBytesAsText(record)) as string;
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

  constructor(cause: unknown, raw: RawMessage) {
    this.error = new SockvisorError('DECODE_FAILED', `A message did not decode: ${describe(cause)}`, { cause });
    const issues = isA(cause, SchemaMismatch) ? cause.cause : undefined;
    Object.defineProperties(this.error, { raw: { value: raw }, issues: { value: issues } });
  }
}

export function decode(codec: Codec, data: RawMessage): unknown {
  try {
    return synchronous(codec.decode(data));
  } catch (cause) {
    return new Undecodable(cause, data);
  }
}
