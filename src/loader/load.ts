import { EventEmitter } from 'node:events';
import { realpathSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { performance } from 'node:perf_hooks';
import { stop, type BuildFailure, type Message } from 'esbuild';
import { within } from '../base/clock.js';
import { describe, SockvisorError } from '../base/errors.js';
import { compile, runCompiled, type Plan } from './compile.js';
import { defaultExportOf, exportsOf, hasRun } from './modules.js';
import { closureOf, fingerprintOf, readSources, shortPath, type Source } from './sources.js';

/** Every file that a load has read. */
export const filesRead = new Set<string>();
export const reads = new EventEmitter<{ read: [path: string] }>().on('read', (path) => filesRead.add(path));
/** What each file that was left to Node was like then. */
const leftAs = new Map<string, string>();
let loadedTheApp = false;

/**
 * Whether the program may have imported this very code itself, in which case its copy is the one to use.
 * Only a program that is itself TypeScript is known to be able to import that.
 */
function belongsToNode(path: string, fingerprint: string, sources: Map<string, Source>): boolean {
  if (loadedTheApp || sources.get(path)?.loader === 'json') return false;
  const readable = /\.[cm]?ts$/.test(process.argv[1] ?? '') ? ['js', 'json', 'ts'] : ['js', 'json'];
  const untouched = ({ loader, changedAt }: Source): boolean =>
    readable.includes(loader) && changedAt < performance.timeOrigin;
  if (!leftAs.has(path) && closureOf(path, sources).every(untouched)) leftAs.set(path, fingerprint);
  return leftAs.get(path) === fingerprint;
}

function plan(entry: string, sources: Map<string, Source>): Map<string, Plan> {
  const plans = new Map<string, Plan>();
  for (const [path, source] of sources) {
    const fingerprint = fingerprintOf(path, sources);
    const native = path !== entry && belongsToNode(path, fingerprint, sources);
    const use = hasRun(fingerprint) ? 'earlier' : native ? 'node' : 'run';
    plans.set(path, { source, fingerprint, use, hasDefault: 'default' in Object(exportsOf(fingerprint)) });
  }
  return plans;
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
export async function load(file: string, what: 'handler' | 'spec', timeout = Infinity): Promise<unknown> {
  const failure = (why: string, cause?: unknown): SockvisorError =>
    new SockvisorError('LOAD_FAILED', `${shortPath(resolve(file))} did not load: ${why}.`, { cause });
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw failure('there is no such file. Check the path');
  if (what === 'spec') loadedTheApp = true;
  const entry = realpathSync(file);
  const notCompiled = async (error: unknown): Promise<never> => {
    throw failure(await whyNotCompiled(error), error);
  };

  const sources = await readSources(entry, (path) => reads.emit('read', path)).catch(notCompiled);
  if (sources.get(entry)?.loader === 'json') throw failure(`JSON cannot hold a ${what}. Use TypeScript or JavaScript`);
  const fingerprint = fingerprintOf(entry, sources);
  if (!hasRun(fingerprint)) {
    const text = await compile(entry, plan(entry, sources)).catch(notCompiled);
    const running = runCompiled(text).catch((error) => Promise.reject(failure(whyNotRun(error, sources), error)));
    const late = failure(`its top level outlasted ${timeout} ms. Look at what it awaits, or raise the timeout`);
    await within(timeout, running, () => late.message);
  }

  const main = defaultExportOf(fingerprint);
  // What CommonJS exports when the file is empty, as it is for a moment while some editors save.
  const blank = !sources.get(entry)?.esm && typeof main === 'object' && Object.keys(main ?? {}).length === 0;
  if (main !== undefined && !blank) return main;
  const names = Object.keys(Object(exportsOf(fingerprint)) as object).join(', ');
  throw failure(`it has no default export${names && `, only ${names}`}. Export the ${what} with "export default"`);
}
