// Decides which files run again. Each that has not changed, and imports none that has, stays the instance it is.
import { findCopy } from './built-copies.js';
import { adopt, hasRun, pending, runPending, runs } from './modules.js';
import {
  digests,
  instanceOf,
  isAsAtStart,
  MAIN,
  programFiles,
  runsAsCommonJs,
  runsTypeScript,
} from './program-files.js';
import { closureOf, fingerprintOf, shortPath, type Source } from './sources.js';

/** What becomes of one file. */
export interface Plan {
  readonly source: Source;
  readonly fingerprint: string;
  /**
   * It is run, or an earlier run is used, or `pending`: an earlier load will run it once it is imported.
   * `import` and `require` leave it to Node, since the program may load it too.
   */
  readonly use: 'run' | 'earlier' | 'pending' | 'import' | 'require';
  /** Only an `import()` leads to it. */
  readonly lazy: boolean;
}

type Reached = 'first' | 'statically' | 'by import()';

/** The files of the app itself, if it was loaded from here and not by Node, with their digests. Its main file is the first. */
export const appFiles = new Map<string, string>();

/** Set by a node whose main file calls `start` itself, and so may never finish. */
export const startsItself = new Set<string>();

/** Whether a file that nothing has run yet may be left to Node, which reads it from the disk. */
export type Disk = 'trusted' | 'ignored';

async function useOf(path: string, sources: Map<string, Source>, reached: Reached, disk: Disk): Promise<Plan['use']> {
  const fingerprint = fingerprintOf(path, sources);
  if (pending.has(fingerprint) && reached === 'by import()') return 'pending';
  if (pending.has(fingerprint)) await runPending(fingerprint);
  if (hasRun(fingerprint)) return 'earlier';

  const closure = closureOf(path, sources);
  const untouched = closure.every((each) => isAsAtStart(each.path, each));
  const instance = untouched && instanceOf(path, sources.get(path));
  if (instance) {
    adopt(fingerprint, (await instance()).exports, sources.get(path)?.esm ?? false);
    return 'earlier';
  }
  if (!untouched || reached === 'first' || appFiles.size > 0 || sources.get(path)?.loader === 'json') return 'run';
  const readable = runsTypeScript() ? ['js', 'json', 'ts'] : ['js', 'json'];
  const fit = closure.every(
    (each) => readable.includes(each.loader) && !runs.get(fingerprintOf(each.path, sources))?.here,
  );
  if (!fit || disk === 'ignored') return 'run';
  return reached === 'statically' && runsAsCommonJs(path) ? 'require' : 'import';
}

function refuseSecondCopies(entry: Source, plans: Map<string, Plan>): void {
  const starter = plans.get(MAIN)?.use === 'run' ? MAIN : [...startsItself].find((path) => plans.has(path));
  if (starter) {
    throw new Error(
      `${shortPath(starter)} starts the program, and would start it again. ` +
        'Move the handler, and what it shares with that file, to files of their own',
    );
  }
  const program = new Map([...programFiles().map((path) => [path, digests.get(path)] as const), ...appFiles]);
  const fresh = [...plans.values()]
    .filter(({ use }) => use !== 'earlier' && use !== 'pending')
    .map(({ source }) => source);
  const imported = fresh.filter((source) => source !== entry && !program.has(source.path));
  // A handler that was built by itself has no other copy of what is inside it.
  program.delete(entry.path);
  const copy = fresh.includes(entry) && findCopy(entry, imported, program);
  if (!copy) return;
  const [source, built] = [shortPath(copy.source), shortPath(copy.built)];
  const remedy =
    copy.how === 'elsewhere'
      ? 'Put the changed files where the program was started from, and swap in the handler there'
      : `Build, and swap in the built file. If ${built} is a bundle, keep what handlers share external to every bundle`;
  throw new Error(
    `it imports ${source}, which the program runs as ${copy.how === 'built' ? 'part of ' : ''}${built}, ` +
      `and a second copy would have state of its own. ${remedy}`,
  );
}

/** A plan for the entry, and for each file that one which runs imports. */
export async function plan(entry: string, sources: Map<string, Source>, disk: Disk): Promise<Map<string, Plan>> {
  const main = sources.get([...appFiles.keys()][0] ?? MAIN);
  if (main) main.main = true;
  const plans = new Map<string, Plan>();
  const lazily: string[] = [];
  async function visit(path: string, reached: Reached, lazy: boolean): Promise<void> {
    const source = sources.get(path);
    const known = plans.get(path)?.use;
    if (!source || (known && (known !== 'pending' || reached === 'by import()'))) return;
    const use = await useOf(path, sources, reached, disk);
    plans.set(path, { source, fingerprint: fingerprintOf(path, sources), use, lazy });
    for (const imported of use === 'run' ? source.imports : []) {
      if (imported.dynamic) lazily.push(imported.path);
      else await visit(imported.path, 'statically', lazy);
    }
  }
  await visit(entry, 'first', false);
  for (const path of lazily) await visit(path, 'by import()', true);
  refuseSecondCopies(sources.get(entry) as Source, plans);
  return plans;
}
