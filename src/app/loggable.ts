import { describe } from '../base/errors.js';
import { isObject } from '../base/options.js';
import { LINE_PART, toPlain, type Json } from '../base/to-plain.js';

const isFields = (value: Json | undefined): value is Record<string, Json> => isObject(value);
const textOf = (value: Json = ''): string => (typeof value === 'string' ? value : JSON.stringify(value));

/** pino knows an error by its message, names its type by its constructor, and finds `cause` and `errors` by itself. */
function revive({ name, type = name, message, stack, cause, errors, ...rest }: Record<string, Json>): Error {
  const nested = (value: Json): unknown => (isFields(value) && typeof value.stack === 'string' ? revive(value) : value);
  const constructor = Object.defineProperty(function () {}, 'name', {
    value: typeof type === 'string' ? type : 'Error',
  });
  const error = Object.create(Error.prototype, { constructor: { value: constructor } }) as Error;
  // A field that every object has, such as `constructor` or `toString`, would mislead the serializer.
  const fields = Object.fromEntries(
    Object.entries(rest).map(([key, value]) => [key in error ? `_${key}` : key, value]),
  );
  const own = Object.entries({ name, message: textOf(message), stack: textOf(stack), ...fields }).map(
    ([key, value]) => [key, { value: nested(value as Json), enumerable: true, writable: true }],
  );
  Object.defineProperties(error, Object.fromEntries(own) as PropertyDescriptorMap);
  if (cause !== undefined) error.cause = nested(cause);
  if (errors === undefined) return error;
  // pino lists these as `aggregateErrors`, and would list them twice if it could see the field.
  return Object.defineProperty(
    error,
    'errors',
    Array.isArray(errors) ? { value: errors.map(nested) } : { value: errors, enumerable: true },
  );
}

/** Whatever was thrown, as an Error of bounded size with its secrets hidden, for pino's serializer. */
export function loggable(thrown: unknown): Error {
  const plain = toPlain(thrown, { bytes: LINE_PART, thrown: true });
  const fields = isFields(plain) ? plain : {};
  return revive({
    name: 'Error',
    ...fields,
    message: typeof fields.message === 'string' ? fields.message : describe(thrown),
  });
}
