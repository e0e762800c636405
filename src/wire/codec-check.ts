import { is, isObject, type Check } from '../base/options.js';

/** As much of a zod schema as its guide for library authors describes. */
interface ZodSchema {
  _zod?: {
    def: {
      type: string;
      left?: unknown;
      coerce?: boolean;
      in?: unknown;
      innerType?: unknown;
      options?: unknown[];
      getter?(): unknown;
    };
  };
}

const NEVER_RAW = new Set('object array tuple record map set number bigint boolean date null'.split(' '));

/**
 * Zod's schemas all have `encode` and `decode`. One that starts from a string or bytes, such as `z.codec`, is a true
 * codec. One that starts from anything else would turn down every message.
 */
function refusesRawMessages(schema: unknown): boolean {
  const def = (schema as ZodSchema)._zod?.def;
  if (!def || def.coerce) return false;
  const inner = def.in ?? def.left ?? def.innerType ?? def.getter?.();
  if (inner) return refusesRawMessages(inner);
  return def.options?.every(refusesRawMessages) ?? NEVER_RAW.has(def.type);
}

const hasMethods = (value: unknown, ...names: string[]): boolean =>
  names.every((name) => typeof (Object(value) as Record<string, unknown>)[name] === 'function');

const checkShape = is(
  'text(), binary(), json() or an object with encode and decode',
  (value) => isObject(value) && hasMethods(value, 'encode', 'decode'),
);

function remedyFor(value: unknown): string | undefined {
  const word = typeof value === 'function' ? value.name : value;
  if (word === 'json' || word === 'text' || word === 'binary') {
    return typeof value === 'function'
      ? `Call it: ${word}().`
      : `Import ${word} from sockvisor, and call it: ${word}().`;
  }
  if (value === JSON) return 'Import json from sockvisor, and call it: json().';
  if (typeof value === 'function') return 'If it makes a codec, call it. If it reads a message, give it as decode.';
  if (!isObject(value)) return undefined;
  if (hasMethods(value, 'encode')) return 'Add decode.';
  if (hasMethods(value, 'decode')) return 'Add encode.';
  return 'To check JSON messages, use json(schema) with a Standard Schema, such as one from zod or valibot.';
}

export const checkCodec: Check = (value, name) => {
  const problem = checkShape(value, name);
  if ('~standard' in Object(value) && (problem || refusesRawMessages(value))) {
    return `${name} is a schema, not a codec. Wrap it: json(schema).`;
  }
  return problem && [problem, remedyFor(value)].filter(Boolean).join(' ');
};
