import { within } from '../base/clock.js';
import { describe, type SockvisorError } from '../base/errors.js';
import { OneAtATime } from '../base/one-at-a-time.js';
import { compile, runCompiled } from './compile.js';
import { exportsOf, hasRun, runs } from './modules.js';
import { appFiles, plan, type Disk } from './plan.js';
import { notCompiled, notLoaded, takeSnapshot, type Snapshot } from './snapshot.js';
import { fingerprintOf, shortPath, type Source } from './sources.js';

/** Loads take turns, or two that import one changed file would each run it. */
const loads = new OneAtATime();
/** Files that have run, and that no result has named, since their load failed. */
const unlisted = new Set<string>();

export interface Loaded {
  /** The default export. */
  readonly value: unknown;
  /** Those that ran for it, or will when it imports them, the importers first. */
  readonly files: string[];
}

/** A file has run. It has a default export, or else `lack` says that it has none. */
export type Ran = Loaded & { readonly lack?: SockvisorError };

function whyNotRun(error: unknown, sources: Map<string, Source>): string {
  const frames = error instanceof Error ? String(error.stack).matchAll(/at (?:.*\()?(.+):(\d+):\d+\)?$/gm) : [];
  const frame = [...frames].find(([, path = '']) => sources.has(path));
  const what = describe(error).replace(/\S*[\da-f-]{36}\.mjs/g, 'the file');
  return `it threw "${what}"${frame ? ` at ${shortPath(frame[1] ?? '')}:${frame[2]}` : ''}`;
}

function inTurn(work: () => Promise<Ran>): Promise<Loaded> {
  return loads.run(work).then(({ lack, ...result }) => (lack ? Promise.reject(lack) : result));
}

/**
 * The default export of a TypeScript or JavaScript file, as the file is now. Of the files that it imports, those
 * that changed run again, with those that import them. The rest, and all packages, stay the instances they were.
 */
export function load(file: string, what: Snapshot['what'], timeout = Infinity): Promise<Loaded> {
  return inTurn(async () => run(await takeSnapshot(file, what), timeout, 'trusted'));
}

/** The same, as the files were when another process read them. */
export function loadSnapshot(snapshot: Snapshot, timeout: number): Promise<Loaded> {
  return inTurn(() => run(snapshot, timeout, 'ignored'));
}

/** A node's main file. It takes no turn, since one that calls `start` itself may run for as long as the app does. */
export function runMain(snapshot: Snapshot): Promise<Ran> {
  return run(snapshot, Infinity, 'ignored');
}

async function run(snapshot: Snapshot, timeout: number, disk: Disk): Promise<Ran> {
  const { file, what, entry, resolutions } = snapshot;
  const failure = (why: string, cause?: unknown): SockvisorError => notLoaded(file, why, cause);
  const sources = new Map(snapshot.sources.map((source) => [source.path, source]));
  if (what === 'spec') {
    for (const path of [entry, ...sources.keys()]) appFiles.set(path, sources.get(path)?.digest ?? '');
  }
  const late = (): string =>
    failure(`its top level outlasted ${timeout} ms. Look at what it awaits, or raise the timeout`).message;
  const planning = plan(entry, sources, disk).catch((error) => Promise.reject(failure(describe(error), error)));
  const plans = await within(
    timeout,
    planning,
    () =>
      failure(`it imports a file whose top level has not finished in ${timeout} ms, such as the program's own`).message,
  );
  const fingerprint = fingerprintOf(entry, sources);
  if (!hasRun(fingerprint)) {
    const text = await compile(entry, plans, resolutions).catch((error) => notCompiled(file, error));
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

  const main = runs.get(fingerprint)?.main;
  // What CommonJS exports when the file is empty, as it is for a moment while some editors save.
  const blank = !sources.get(entry)?.esm && typeof main === 'object' && Object.keys(main ?? {}).length === 0;
  if (main !== undefined && !blank) return { value: main, files };
  const names = Object.keys(Object(exportsOf(fingerprint)) as object).join(', ');
  const aside = what === 'handler' ? '' : '. Run a file that calls start itself with node or tsx, or with --nodes';
  const lack = failure(
    `it has no default export${names && `, only ${names}`}. Export the ${what} with "export default"${aside}`,
  );
  return { value: undefined, files, lack };
}
