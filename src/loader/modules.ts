// The user's files that have run. Compiled code calls into this. Like Node's own modules, they belong to the
// program rather than to an app, and stay until it ends.
import { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';

const runs = new Map<string, { exports: unknown; main: unknown }>();
const origins = new WeakMap<object, string>();

/** A file has run. In CommonJS, `module.exports` is the default export, unless a compiler says otherwise. */
export function keep(fingerprint: string, path: string, exports: unknown, esm: boolean): void {
  const fields = Object(exports) as { default?: unknown; __esModule?: boolean };
  const main = esm || fields.__esModule ? fields.default : exports;
  runs.set(fingerprint, { exports, main });
  // A file that passes on another's export runs after it, and is not where the code is.
  if (typeof main === 'object' && main !== null && !origins.has(main)) origins.set(main, path);
}

export function hasRun(fingerprint: string): boolean {
  return runs.has(fingerprint);
}

export function exportsOf(fingerprint: string): unknown {
  return runs.get(fingerprint)?.exports;
}

export function defaultExportOf(fingerprint: string): unknown {
  return runs.get(fingerprint)?.main;
}

/** The file whose default export this is. */
export function originOf(value: object): string | undefined {
  return origins.get(value);
}

export function requireFrom(path: string): NodeJS.Require {
  return createRequire(path);
}

/** The `import.meta` of a file that no longer runs from its place. */
export function metaOf(path: string): object {
  const url = pathToFileURL(path).href;
  const resolve = (specifier: string): string => {
    if (/^(\.{0,2}\/|\w+:)/.test(specifier)) return new URL(specifier, url).href;
    return isBuiltin(specifier) ? `node:${specifier}` : pathToFileURL(requireFrom(path).resolve(specifier)).href;
  };
  return { url, filename: path, dirname: dirname(path), resolve };
}
