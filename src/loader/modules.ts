// The user's files that have run. Compiled code calls into this. Like Node's own modules, they belong to the
// program rather than to an app, and stay until it ends.
import { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';

export const runs = new Map<string, { exports: unknown; main: unknown; here: boolean }>();
/** Files that are compiled, and wait for an `import()`. */
export const pending = new Map<string, () => Promise<unknown>>();
/** The file whose default export each is. */
export const origins = new WeakMap<object, string>();

/** In CommonJS, `module.exports` is the default export, unless a compiler says otherwise. */
function mainOf(exports: unknown, esm: boolean): unknown {
  const fields = Object(exports) as { default?: unknown; __esModule?: boolean };
  return esm || fields.__esModule ? fields.default : exports;
}

/** A file has run. */
export function keep(fingerprint: string, path: string, exports: unknown, esm: boolean): void {
  const main = mainOf(exports, esm);
  runs.set(fingerprint, { exports, main, here: true });
  pending.delete(fingerprint);
  // A file that passes on another's export runs after it, and is not where the code is.
  if (typeof main === 'object' && main !== null && !origins.has(main)) origins.set(main, path);
}

/** Node has run it. */
export function adopt(fingerprint: string, exports: unknown, esm: boolean): void {
  runs.set(fingerprint, { exports, main: mainOf(exports, esm), here: false });
}

export function keepPending(fingerprint: string, run: () => Promise<unknown>): void {
  if (!hasRun(fingerprint)) pending.set(fingerprint, run);
}

/** Gives what an `import()` of it would. One that fails is compiled anew by the next load. */
export async function runPending(fingerprint: string): Promise<unknown> {
  try {
    await pending.get(fingerprint)?.();
  } finally {
    pending.delete(fingerprint);
  }
  const run = runs.get(fingerprint);
  if (!run) throw new Error('The imported file failed when it first ran.');
  return run.main === run.exports ? { ...(run.exports as object), default: run.main } : run.exports;
}

export function hasRun(fingerprint: string): boolean {
  return runs.has(fingerprint);
}

export function exportsOf(fingerprint: string): unknown {
  return runs.get(fingerprint)?.exports;
}

export { createRequire as requireFrom };

/** The `import.meta` of a file that no longer runs from its place. */
export function metaOf(path: string): object {
  const url = pathToFileURL(path).href;
  const resolve = (specifier: string): string => {
    if (/^(\.{0,2}\/|\w+:)/.test(specifier)) return new URL(specifier, url).href;
    return isBuiltin(specifier) ? `node:${specifier}` : pathToFileURL(createRequire(path).resolve(specifier)).href;
  };
  return { url, filename: path, dirname: dirname(path), resolve };
}
