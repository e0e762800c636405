import { describe } from './errors.js';
import { HIDDEN, hideSecrets, hideUrlSecrets, isSecretHeader } from './secrets.js';

/** A value that `JSON.stringify` keeps whole. */
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

const MAX_DEPTH = 12;
const MAX_ENTRIES = 200;
const MAX_VALUES = 5000;
const MAX_TEXT = 4000;

/** A bounded JSON copy of any value, for status and logs. It hides secrets and never throws. */
export function toPlain(root: unknown): Json {
  const ancestors: unknown[] = [];
  let budget = MAX_VALUES;

  function copy(read: () => unknown, key = ''): Json {
    budget--;
    try {
      const value = read();
      if (isSecretHeader(key)) return HIDDEN;
      if (typeof value !== 'object' || value === null) return copyScalar(value, key);
      if (ancestors.includes(value)) return '[circular]';
      if (ancestors.length >= MAX_DEPTH) return '[too deep]';
      ancestors.push(value);
      try {
        return copyObject(value);
      } finally {
        ancestors.pop();
      }
    } catch (error) {
      return `[unreadable: ${describe(error)}]`;
    }
  }

  function copyObject(value: object): Json {
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return `[${value.byteLength} bytes]`;
    if (value instanceof Error) {
      const { name, message, stack, cause } = value;
      return copyFields({ name, message, stack, cause, code: 'code' in value ? value.code : undefined });
    }
    if ('toJSON' in value && typeof value.toJSON === 'function') return copy(value.toJSON.bind(value) as () => unknown);
    if (Array.isArray(value)) return copyItems(value, value.length);
    if (value instanceof Set || value instanceof Map) return copyItems(value, value.size);
    return copyFields(value as Record<string, unknown>);
  }

  function copyItems(items: Iterable<unknown>, size: number): Json {
    const out: Json[] = [];
    for (const item of items) {
      if (out.length >= MAX_ENTRIES || budget <= 0) return [...out, `[${size - out.length} more]`];
      const secret = items instanceof Map && isSecretHeader(String((item as unknown[])[0]));
      out.push(copy(() => (secret ? [(item as unknown[])[0], HIDDEN] : item)));
    }
    return out;
  }

  function copyFields(fields: Record<string, unknown>): Json {
    const keys = Object.keys(fields);
    const out: [string, Json][] = [];
    for (const [index, key] of keys.entries()) {
      if (index >= MAX_ENTRIES || budget <= 0) {
        out.push(['…', `[${keys.length - index} more]`]);
        break;
      }
      let absent = false;
      const shown = copy(() => {
        const value = fields[key];
        absent = value === undefined;
        return value;
      }, key);
      if (!absent) out.push([key.slice(0, MAX_TEXT), shown]);
    }
    return Object.fromEntries(out);
  }

  return copy(() => root);
}

function copyScalar(value: unknown, key: string): Json {
  switch (typeof value) {
    case 'string': {
      const kept = key === 'url' ? hideUrlSecrets(value.slice(0, MAX_TEXT)) : hideSecrets(value.slice(0, MAX_TEXT));
      return value.length > MAX_TEXT ? `${kept}[${value.length - MAX_TEXT} more]` : kept;
    }
    case 'number':
      return Number.isFinite(value) ? value : String(value);
    case 'boolean':
      return value;
    case 'bigint':
    case 'symbol':
      return value.toString();
    case 'function':
      return `[function ${value.name}]`;
    default:
      return null;
  }
}
