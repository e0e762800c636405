// A value as it goes to other nodes: a structured clone of which JSON makes what it would make of the original.
import { types } from 'node:util';
import { DefaultDeserializer, DefaultSerializer } from 'node:v8';
import { orNothing } from '../base/errors.js';

const MAX_DEPTH = 256;
const HAS_EXTRAS = Buffer.from('+sv');
const CLONED = [
  types.isDate,
  types.isMap,
  types.isSet,
  types.isNativeError,
  types.isRegExp,
  types.isArrayBuffer,
  ArrayBuffer.isView,
];
/** These do the same on the clone. */
const STANDARD_TO_JSON: unknown[] = [Date.prototype.toJSON, Buffer.prototype.toJSON];

/** What a clone would lose of an object, such as an error's `code`. */
type Extras = [target: object, fields: PropertyDescriptorMap][];

/** The extras so far, and how many of their objects the copying is inside. */
type Found = { readonly list: Extras; inside: number };

function entriesOf(value: object, extras: Found, depth: number): (readonly [string, unknown])[] {
  return Object.entries(value).map(([name, item]) => [name, portable(item, name, extras, depth + 1)] as const);
}

function portable(given: unknown, key: string, extras: Found, depth: number): unknown {
  const { toJSON } = (Object(given) === given ? given : {}) as { toJSON?: unknown };
  const value: unknown =
    typeof toJSON === 'function' && !STANDARD_TO_JSON.includes(toJSON) ? toJSON.call(given, key) : given;
  if (typeof value === 'function' || typeof value === 'symbol') return undefined;
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MAX_DEPTH) throw new RangeError(`it is circular, or nested more than ${MAX_DEPTH} deep`);
  if (Array.isArray(value)) return value.map((item, index) => portable(item, String(index), extras, depth + 1));
  if (ArrayBuffer.isView(value) || (types.isBoxedPrimitive(value) && !types.isSymbolObject(value))) return value;
  if (!CLONED.some((test) => test(value))) return Object.fromEntries(entriesOf(value, extras, depth));
  let fields: (readonly [string, PropertyDescriptor])[] = [];
  try {
    extras.inside++;
    fields = entriesOf(value, extras, depth).map(([name, item]) => [name, { value: item, enumerable: true }] as const);
  } catch (error) {
    // An error often refers to a socket or to itself. It goes without its fields, and the outermost one decides that.
    if (extras.inside > 1) throw error;
  } finally {
    extras.inside--;
  }
  const name = types.isNativeError(value) &&
    !Object.keys(value).includes('name') && { name: { value: String(value.name) } };
  if (name || fields.length > 0) extras.list.push([value, { ...Object.fromEntries(fields), ...name }]);
  return value;
}

/**
 * With `boxed`, an object whose `toJSON` gives a string stays an object, so that no codec takes it for text.
 * The extras follow the value, where a reader that knows nothing of them does not look.
 */
export function serializeValue(data: unknown, { boxed }: { boxed: boolean }): Buffer {
  const extras: Extras = [];
  const value = portable(data, '', { list: extras, inside: 0 }, 0);
  const serializer = new DefaultSerializer();
  serializer.writeHeader();
  serializer.writeValue(boxed && typeof value === 'string' && typeof data !== 'string' ? Object(value) : value);
  if (extras.length > 0) serializer.writeValue(extras);
  const bytes = serializer.releaseBuffer();
  return extras.length > 0 ? Buffer.concat([bytes, HAS_EXTRAS]) : bytes;
}

export function deserializeValue(bytes: Buffer): unknown {
  const deserializer = new DefaultDeserializer(bytes);
  deserializer.readHeader();
  const value: unknown = deserializer.readValue();
  if (!bytes.subarray(-HAS_EXTRAS.length).equals(HAS_EXTRAS)) return value;
  // The value itself may have ended in those bytes.
  for (const [target, fields] of orNothing(() => deserializer.readValue() as Extras) ?? []) {
    for (const [name, field] of Object.entries(fields)) {
      Object.defineProperty(target, name, { ...field, writable: true, configurable: true });
    }
  }
  return value;
}
