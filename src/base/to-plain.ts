import { types } from 'node:util';
import { excerpt, HIDDEN, hideUrlSecrets, isSecretField, isSecretHeader } from './secrets.js';

/** A value that `JSON.stringify` keeps whole. */
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

const MAX_DEPTH = 12;
const MAX_ENTRIES = 200;
const MAX_VALUES = 5000;
const MAX_TEXT = 4000;
const MAX_MESSAGE = 1000;
/** About the most that a log line gives to each of an error, a message and a state. */
export const LINE_PART = 12_000;

export interface PlainOptions {
  /** Once the copy is about this large as JSON, the rest is left out. */
  bytes?: number;
  /** It was thrown, so fields such as `token` are taken for credentials. In a message they may be anything. */
  thrown?: boolean;
}

export const isError = (value: unknown): value is Error => value instanceof Error || types.isNativeError(value);

const holdsSomething = (value: unknown): boolean => value !== undefined && value !== null && typeof value !== 'boolean';

function isSmall(fields: Record<string, unknown>, key: string): boolean {
  try {
    const value = fields[key];
    return typeof value === 'number' || typeof value === 'boolean' || (typeof value === 'string' && value.length < 100);
  } catch {
    return false;
  }
}

function messageOf(thrown: unknown): string {
  try {
    return String(isError(thrown) ? thrown.message : thrown);
  } catch {
    return 'it threw';
  }
}

/** A stack begins with the message, which must not crowd out the frames. */
function stackOf(stack: unknown): unknown {
  if (typeof stack !== 'string') return stack;
  const frames = stack.indexOf('\n    at ', stack.length - MAX_TEXT * 5);
  return frames < 0 ? stack : excerpt(stack.slice(0, frames), MAX_MESSAGE) + stack.slice(frames);
}

/** A bounded JSON copy of any value, for status and logs. It hides secrets and never throws. */
export function toPlain(root: unknown, { bytes = 2 ** 20, thrown = false }: PlainOptions = {}): Json {
  const ancestors: unknown[] = [];
  let values = MAX_VALUES;
  let room = bytes;
  let inErrors = thrown ? 1 : 0;
  const spent = (): boolean => values <= 0 || room <= 0;

  function copy(read: () => unknown, key = ''): Json {
    values--;
    room -= 8;
    try {
      const value = read();
      if (isSecretHeader(key) || (isSecretField(key, inErrors > 0) && holdsSomething(value))) return HIDDEN;
      if (typeof value === 'string') return copyText(value, key === 'url' || (inErrors > 0 && /path$|url$/i.test(key)));
      if (typeof value !== 'object' || value === null) return copyScalar(value);
      if (ancestors.includes(value)) return '[circular]';
      if (ancestors.length >= MAX_DEPTH) return '[too deep]';
      const depthInErrors = inErrors;
      ancestors.push(value);
      if (key === 'error' || isError(value)) inErrors++;
      try {
        return copyObject(value);
      } finally {
        inErrors = depthInErrors;
        ancestors.pop();
      }
    } catch (error) {
      return `[unreadable: ${excerpt(messageOf(error), 200)}]`;
    }
  }

  function copyText(text: string, isUrl = false): string {
    let kept = excerpt(isUrl ? hideUrlSecrets(text.slice(0, MAX_TEXT * 2)) : text, MAX_TEXT);
    // Escapes can make it six times as long.
    if (Buffer.byteLength(JSON.stringify(kept)) > room) kept = excerpt(kept, Math.max(200, Math.floor(room / 6)));
    room -= Buffer.byteLength(JSON.stringify(kept));
    return kept;
  }

  function copyScalar(value: unknown): Json {
    if (typeof value === 'boolean' || Number.isFinite(value)) return ((room -= 16), value as boolean | number);
    if (typeof value === 'function') return copyText(`[function ${value.name}]`);
    return value === undefined || value === null ? null : copyText(String(value));
  }

  function copyObject(value: object): Json {
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return `[${value.byteLength} bytes]`;
    if (isError(value)) return copyError(value);
    if ('toJSON' in value && typeof value.toJSON === 'function') return copy(value.toJSON.bind(value) as () => unknown);
    if (Array.isArray(value)) return copyItems(value, value.length);
    if (value instanceof Set || value instanceof Map) return copyItems(value, value.size);
    const fields = value as Record<string, unknown>;
    // As HAR and many clients write a header.
    const named = [fields.name, fields.key, fields.Name, fields.Key].some(
      (name) => typeof name === 'string' && isSecretHeader(name),
    );
    // As Redis clients attach the command that failed.
    const login = fields.name === 'auth' || fields.name === 'hello';
    const isSecret = (key: string): boolean =>
      (named && /^value$/i.test(key)) || (login && inErrors > 0 && key === 'args');
    return copyFields(Object.keys(fields), (key) => (isSecret(key) ? HIDDEN : fields[key]));
  }

  /** What says most comes first, so that large fields cannot use up its room. */
  function copyError(error: Error): Json {
    const fields = error as unknown as Record<string, unknown>;
    const special: Record<string, (() => unknown) | undefined> = {
      type: () => (error.constructor?.name === error.name ? undefined : error.constructor?.name),
      message: () => String(error.message),
      cause: () => (typeof error.cause === 'function' ? (error.cause as () => unknown).call(error) : error.cause),
      stack: () => stackOf(error.stack),
    };
    const others: string[] = [];
    for (const key in error) others.push(key);
    const small = others.filter((key) => isSmall(fields, key)).slice(0, 20);
    const keys = new Set(['name', 'type', 'code', ...small, 'stack', 'message', 'cause', 'errors', ...others]);
    return copyFields([...keys], (key) => (Object.hasOwn(special, key) ? special[key]?.() : fields[key]));
  }

  /** What follows the name of a secret header is its value, in a pair and in Node's `rawHeaders`. */
  function copyItems(items: Iterable<unknown>, size: number): Json {
    const out: Json[] = [];
    let name: unknown;
    for (const item of items) {
      if (out.length >= MAX_ENTRIES || spent()) return [...out, `[${size - out.length} more]`];
      const paired = (out.length === 1 || (out.length % 2 === 1 && size % 2 === 0)) && typeof name === 'string';
      out.push(copy(() => item, paired ? (name as string).slice(0, 100) : ''));
      name = item;
    }
    return out;
  }

  function copyFields(keys: readonly string[], read: (key: string) => unknown): Json {
    const out: [string, Json][] = [];
    for (const [index, key] of keys.entries()) {
      if (index >= MAX_ENTRIES || spent()) {
        out.push(['…', `[${keys.length - index} more]`]);
        break;
      }
      let absent = false;
      const name = copyText(key);
      const shown = copy(() => {
        const value = read(key);
        absent = value === undefined;
        return value;
      }, key);
      if (!absent) out.push([name, shown]);
    }
    return Object.fromEntries(out);
  }

  return copy(() => root);
}
