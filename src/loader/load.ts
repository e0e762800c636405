import { EventEmitter } from 'node:events';
import { realpathSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { stop, type BuildFailure, type Message } from 'esbuild';
import { within } from '../base/clock.js';
import { describe, SockvisorError } from '../base/errors.js';
import { compile, runCompiled } from './compile.js';
import { defaultExportOf, exportsOf, hasRun } from './modules.js';
import { appFiles, plan } from './plan.js';
import { fingerprintOf, readSources, shortPath, type Source } from './sources.js';

/** Every file that a load has read. */
export const filesRead = new Set<string>();
export const reads = new EventEmitter<{ read: [path: string] }>().on('read', (path) => filesRead.add(path));
/** Loads take turns, or two that import one changed file would each run it. */
let latest: Promise<unknown> = Promise.resolve();
/** Files that have run, and that no result has named, since their load failed. */
const unlisted = new Set<string>();

export interface Loaded {
  /** The default export. */
  readonly value: unknown;
  /** Those that ran for it, or will when it imports them, the importers first. */
  readonly files: string[];
}

function explain({ text, location, detail }: Message): string {
  if (detail instanceof Error || !location) return text;
  return `${text} at ${shortPath(resolve(location.file))}:${location.line}:${location.column + 1}`;
}

async function whyNotCompiled(error: unknown): Promise<string> {
  const { errors } = error as Partial<BuildFailure>;
  if (errors) return errors.slice(0, 3).map(explain).join('; ');
  // The compiler's process has gone. This lets the next load start another.
  await stop();
  return describe(error);
}

function whyNotRun(error: unknown, sources: Map<string, Source>): string {
  const frames = error instanceof Error ? String(error.stack).matchAll(/at (?:.*\()?(.+):(\d+):\d+\)?$/gm) : [];
  const frame = [...frames].find(([, path = '']) => sources.has(path));
  const what = describe(error).replace(/\S*[\da-f-]{36}\.mjs/g, 'the file');
  return `it threw "${what}"${frame ? ` at ${shortPath(frame[1] ?? '')}:${frame[2]}` : ''}`;
}

/**
 * The default export of a TypeScript or JavaScript file, as the file is now. Of the files that it imports, those
 * that changed run again, with those that import them. The rest, and all packages, stay the instances they were.
 */
export function load(file: string, what: 'handler' | 'spec', timeout = Infinity): Promise<Loaded> {
  const loaded = latest.then(() => loadNow(file, what, timeout));
  latest = loaded.catch(() => {});
  return loaded;
}

async function loadNow(file: string, what: 'handler' | 'spec', timeout: number): Promise<Loaded> {
  const failure = (why: string, cause?: unknown): SockvisorError =>
    new SockvisorError('LOAD_FAILED', `${shortPath(resolve(file))} did not load: ${why}.`, { cause });
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw failure('there is no such file. Check the path');
  const entry = realpathSync(file);
  const notCompiled = async (error: unknown): Promise<never> => {
    throw failure(await whyNotCompiled(error), error);
  };

  const sources = await readSources(entry, (path) => reads.emit('read', path)).catch(notCompiled);
  if (sources.get(entry)?.loader === 'json') throw failure(`JSON cannot hold a ${what}. Use TypeScript or JavaScript`);
  if (what === 'spec') {
    for (const path of [entry, ...sources.keys()]) appFiles.set(path, sources.get(path)?.digest ?? '');
  }
  const late = (): string =>
    failure(`its top level outlasted ${timeout} ms. Look at what it awaits, or raise the timeout`).message;
  const planning = plan(entry, sources).catch((error) => Promise.reject(failure(describe(error), error)));
  const plans = await within(
    timeout,
    planning,
    () =>
      failure(`it imports a file whose top level has not finished in ${timeout} ms, such as the program's own`).message,
  );
  const fingerprint = fingerprintOf(entry, sources);
  if (!hasRun(fingerprint)) {
    const text = await compile(entry, plans).catch(notCompiled);
    const running = runCompiled(text).catch((error) => Promise.reject(failure(whyNotRun(error, sources), error)));
    try {
      await within(timeout, running, late);
    } finally {
      for (const each of plans.values())
        if (each.use === 'run' && (each.lazy || hasRun(each.fingerprint))) unlisted.add(each.fingerprint);
    }
  }
  const files = [...new Set([...plans.keys(), ...sources.keys()])]
    .filter((path) => unlisted.size > 0 && unlisted.delete(fingerprintOf(path, sources)))
    .map(shortPath);

  const main = defaultExportOf(fingerprint);
  // What CommonJS exports when the file is empty, as it is for a moment while some editors save.
  const blank = !sources.get(entry)?.esm && typeof main === 'object' && Object.keys(main ?? {}).length === 0;
  if (main !== undefined && !blank) return { value: main, files };
  const names = Object.keys(Object(exportsOf(fingerprint)) as object).join(', ');
  throw failure(`it has no default export${names && `, only ${names}`}. Export the ${what} with "export default"`);
}
