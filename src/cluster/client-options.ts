import { orNothing } from '../base/errors.js';
import { nearest } from '../base/options.js';

/** Warnings for the options that neither the adapter nor its client library has. They are passed on all the same. */
export function unknownOptions(adapter: string, given: object, known: readonly string[], prefix = ''): string[] {
  return Object.entries(given).flatMap(([option, value]) => {
    if (value === undefined || known.includes(option)) return [];
    const meant = nearest(option, known);
    const remedy = meant ? `Did you mean ${prefix}${meant}?` : 'Check its name.';
    return `${adapter}(): neither sockvisor nor the client knows the option ${prefix}${option}. ${remedy}`;
  });
}

/** Warnings for the options that the client has, but that would get in sockvisor's way. */
export function overriddenOptions(
  adapter: string,
  given: object,
  reasons: Record<string, string>,
  prefix = '',
): string[] {
  return Object.entries(reasons).flatMap(([option, reason]) =>
    Reflect.get(given, option) === undefined
      ? []
      : `${adapter}(): ${prefix}${option} has no effect, since ${reason}. Leave it out.`,
  );
}

/** A user or password from a URL, which may have a bare percent sign. */
export function decoded(text: string): string {
  return orNothing(() => decodeURIComponent(text)) ?? text;
}

/** A list of names, written as text. */
export const words = (text: string): string[] => text.trim().split(/\s+/);
