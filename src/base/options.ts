import { SockvisorError, type ErrorCode } from './errors.js';

/** Says what is wrong with the option called `name`, as a sentence, or returns `undefined`. */
export type Check = (value: unknown, name: string) => string | undefined;

export type Checks<Options> = { readonly [Key in keyof Options]-?: Check };

/** Node's timers fire at once for anything longer. */
export const MAX_DELAY = 2 ** 31 - 1;

/** Strings may be secrets, so only short words are quoted. */
function show(value: unknown): string {
  if (typeof value === 'string') return /^[\w ./-]{0,24}$/.test(value) ? `'${value}'` : 'that string';
  if (typeof value === 'function') return 'a function';
  if (value instanceof Promise) return 'a promise (await it first)';
  if (Array.isArray(value)) return 'an array';
  return isObject(value) ? 'an object' : String(value);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Promise);
}

export function is(expected: string, test: (value: unknown) => boolean): Check {
  return (value, name) => (test(value) ? undefined : `${name} must be ${expected}, not ${show(value)}.`);
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Check {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return is(`a whole number ${range}`, (n) => Number.isInteger(n) && Number(n) >= min && Number(n) <= max);
}

export function between(min: number, max: number, what = 'a number'): Check {
  return is(`${what} from ${min} to ${max}`, (n) => typeof n === 'number' && n >= min && n <= max);
}

export function oneOf(...choices: readonly unknown[]): Check {
  return is(`one of ${choices.map(show).join(', ')}`, (value) => choices.includes(value));
}

/** `check`, but these exact values pass too. */
export function or(check: Check, ...literals: readonly unknown[]): Check {
  return (value, name) => (literals.includes(value) ? undefined : check(value, name));
}

export function orFunction(check: Check): Check {
  return (value, name) => (typeof value === 'function' ? undefined : check(value, name));
}

export function listOf(check: Check): Check {
  return (value, name) =>
    Array.isArray(value)
      ? Array.from(value, (item, index) => check(item, `${name}[${index}]`)).find(Boolean)
      : `${name} must be an array, not ${show(value)}.`;
}

export const anything: Check = () => undefined;
export const boolean = is('true or false', (value) => typeof value === 'boolean');
export const string = is('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const callable = is('a function', (value) => typeof value === 'function');
export const object = is('an object', isObject);
export const abortSignal = is('an AbortSignal', (value) => value instanceof AbortSignal);
export const delay = between(0, MAX_DELAY, 'milliseconds');
export const interval = between(1, MAX_DELAY, 'milliseconds');
export const deadline = or(delay, Infinity);
export const limit = (min: number): Check => or(integer(min), Infinity);

const MAX_SLIPS = 3;

/** Slips of the fingers between two words. Two neighbours in the wrong order are one, and case is none. */
export function slips(word: string, candidate: string): number {
  const [from = '', to = ''] = [word, candidate].map((each) => each.toLowerCase().replace(/[_-]/g, ''));
  // Each row has the distances from a prefix of `from` to every prefix of `to`.
  let [before, above]: [number[], number[]] = [[], Array.from({ length: to.length + 1 }, (_, j) => j)];
  for (let i = 0; i < from.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const swapped = i > 0 && from[i] === to[j - 1] && from[i - 1] === to[j] ? before[j - 1]! + 1 : Infinity;
      row.push(Math.min(row[j]! + 1, above[j + 1]! + 1, above[j]! + Number(from[i] !== to[j]), swapped));
    }
    [before, above] = [above, row];
  }
  return above[to.length]!;
}

/** The candidate that `word` is probably a misspelling of: one slip in four letters at most, and if several, the same initial. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  let best: string | undefined;
  let fewest = MAX_SLIPS + 1;
  for (const candidate of candidates) {
    const count = slips(word, candidate);
    const alike = count <= 1 || word.charAt(0).toLowerCase() === candidate.charAt(0).toLowerCase();
    const plausible = alike && count * 4 <= Math.max(word.length, candidate.length) + 1;
    if (plausible && count < fewest) [best, fewest] = [candidate, count];
  }
  return best;
}

/** For names that are not options but that people try, a sentence that says what to write instead. */
export type Remedies = Readonly<Record<string, string>>;

function remedyFor(key: string, known: readonly string[], remedies: Remedies): string {
  const foreign = Object.entries(remedies).find(([name]) => name.toLowerCase() === key.toLowerCase());
  if (foreign) return foreign[1];
  const meant = nearest(key, known);
  return meant ? `Did you mean ${meant}?` : `Use ${known.filter((name) => name !== 'kind').join(', ')}.`;
}

/** An object with these options and no others. An option set to `undefined` counts as left out. */
export function shape(
  checks: Readonly<Record<string, Check>>,
  required: readonly string[] = [],
  remedies: Remedies = {},
): Check {
  const known = Object.keys(checks);
  return (value, name) => {
    if (!isObject(value)) return object(value, name || 'the options');
    const prefix = name && `${name}.`;
    for (const key of Object.keys(value)) {
      if (!Object.hasOwn(checks, key)) return `${prefix}${key} is not an option. ${remedyFor(key, known, remedies)}`;
    }
    for (const key of known) {
      const problem = value[key] === undefined ? undefined : checks[key]?.(value[key], prefix + key);
      if (problem) return problem;
    }
    const missing = required.find((key) => value[key] === undefined);
    return missing && `${prefix}${missing} is missing. Add it.`;
  };
}

/** Throws, naming `where`, unless the value passes. */
export function demand(
  check: Check,
  value: unknown,
  where: string,
  name = '',
  code: ErrorCode = 'INVALID_ARGUMENT',
): void {
  const problem = check(value, name);
  if (problem) throw new SockvisorError(code, `${where}: ${problem}`);
}

/** `{ ...defaults, ...given }`, except that `undefined` leaves a default in place. */
export function withDefaults<Defaults extends object, Given extends object>(
  defaults: Defaults,
  given: Given | undefined,
): Defaults & Given {
  const stated = Object.entries(given ?? {}).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(stated) } as Defaults & Given;
}
