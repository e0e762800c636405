// The files that Node itself has loaded, and what was in them. A build or a deploy rewrites files that have not
// changed, so their times say nothing, and by the time of a swap their old content is gone.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import type { Debugger } from 'node:inspector';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, sep } from 'node:path';
import { performance } from 'node:perf_hooks';
import { fileURLToPath } from 'node:url';
import { PLATFORM } from '../base/platform.js';

const SOURCE = /\.(?:[cm]?[jt]s|[jt]sx|json)$/i;
const TYPESCRIPT = /\.[cm]?tsx?$/i;
/** Files beside the loaded ones are noted too, since the program may import them later. */
const MAX_NEIGHBOURS = 2000;
const MAX_NEIGHBOUR_SIZE = 256 * 1024;

const { cache } = createRequire(process.execPath);
const digests = new Map<string, string>();
/** The URL that each ES module was imported by. */
const urls = new Map<string, string>();

export const digestOf = (content: string | Buffer): string => createHash('sha256').update(content).digest('hex');

/** Neither a package's nor sockvisor's own. */
function isUsers(path: string): boolean {
  const own = import.meta.url?.endsWith('/loader/program-files.js') && fileURLToPath(new URL('../..', import.meta.url));
  return isAbsolute(path) && !path.includes(`${sep}node_modules${sep}`) && !(own && path.startsWith(own));
}

/** Node lists its ES modules nowhere else. This collects garbage, so it is for the start, while the heap is small. */
async function scriptsOfV8(): Promise<Debugger.ScriptParsedEventDataType[]> {
  // Turning the debugger off again would throw away the counts of a coverage run.
  if (PLATFORM !== 'Node' || process.env.NODE_V8_COVERAGE) return [];
  const scripts: Debugger.ScriptParsedEventDataType[] = [];
  try {
    const session = new (await import('node:inspector')).Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => scripts.push(params));
    session.post('Debugger.enable');
    session.disconnect();
  } catch {
    // Node was built without it, or may not use it.
  }
  return scripts;
}

function orNothing<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** `compiled` is the digest of the text that V8 has, which is the file's unless a hook changed it. */
function note(path: string, maxSize: number, compiled?: string): void {
  const stats = digests.has(path) ? undefined : orNothing(() => statSync(path));
  if (!stats?.isFile() || stats.size > maxSize) return;
  const digest = orNothing(() => digestOf(readFileSync(path)));
  if (digest && (stats.ctimeMs < performance.timeOrigin || digest === compiled)) digests.set(path, digest);
}

/** The user's files that Node is known to have loaded. */
export function programFiles(): string[] {
  const main = orNothing(() => realpathSync(process.argv[1] ?? '')) ?? '';
  const required = Object.keys(cache).filter((path) => cache[path]?.loaded);
  return [...new Set([...urls.keys(), ...required, ...(SOURCE.test(main) ? [main] : [])])].filter(isUsers);
}

export async function noteProgramFiles(): Promise<void> {
  for (const { url, hash, isModule } of await scriptsOfV8()) {
    const path = url.startsWith('file:') ? orNothing(() => fileURLToPath(url)) : url;
    if (!path || !isUsers(path) || !SOURCE.test(path)) continue;
    if (isModule && !urls.has(path)) urls.set(path, url);
    note(path, Infinity, hash);
  }
  const loaded = programFiles();
  for (const path of loaded) note(path, Infinity);
  const neighbours = [...new Set(loaded.map((path) => dirname(path)))].flatMap((folder) =>
    (orNothing(() => readdirSync(folder)) ?? []).filter((name) => SOURCE.test(name)).map((name) => join(folder, name)),
  );
  for (const path of neighbours.slice(0, MAX_NEIGHBOURS)) note(path, MAX_NEIGHBOUR_SIZE);
}

/** Whether the file holds what it did when the program began. */
export function isAsAtStart(path: string, { digest, changedAt }: { digest: string; changedAt: number }): boolean {
  if (!digests.has(path) && changedAt < performance.timeOrigin) digests.set(path, digest);
  return digests.get(path) === digest;
}

/** How to get the exports of the instance that Node has, if it has one. */
export function instanceOf(path: string): (() => Promise<{ exports: unknown }>) | undefined {
  const [url, required] = [urls.get(path), cache[path]];
  if (url) return async () => ({ exports: (await import(url)) as unknown });
  return required?.loaded ? async () => ({ exports: required.exports as unknown }) : undefined;
}

/** How the program loads TypeScript, if it does. Under tsx, `import` and `require` give one file two instances. */
export function typeScriptLoader(): 'import' | 'require' | undefined {
  const loaded = programFiles().filter((path) => TYPESCRIPT.test(path));
  if (loaded.length === 0) return undefined;
  return loaded.some((path) => cache[path]?.loaded && !urls.has(path)) ? 'require' : 'import';
}
