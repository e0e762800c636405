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
import { orNothing } from '../base/errors.js';

const SOURCE = /\.(?:[cm]?[jt]s|[jt]sx|json)$/i;
const TYPESCRIPT = /\.[cm]?tsx?$/i;
/** Files beside and below the loaded ones are noted too, since the program may import them later. */
const NEIGHBOURS = { entries: 5000, bytes: 16 * 2 ** 20, size: 256 * 1024 };

const { cache } = createRequire(process.execPath);
/** Of each file, as it was when the program began. */
export const digests = new Map<string, string>();
/** The URL that each ES module was imported by. */
const urls = new Map<string, string>();
let typeScript = false;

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

/** Gives the bytes that it read. `compiled` is the digest of the text that V8 has, which is the file's unless a hook changed it. */
function note(path: string, maxSize: number, compiled?: string): number {
  const stats = digests.has(path) ? undefined : orNothing(() => statSync(path));
  if (!stats?.isFile() || stats.size > maxSize) return 0;
  const digest = orNothing(() => digestOf(readFileSync(path)));
  if (digest && (stats.ctimeMs < performance.timeOrigin || digest === compiled)) digests.set(path, digest);
  return stats.size;
}

function noteNeighbours(loaded: string[]): void {
  let { entries, bytes } = NEIGHBOURS;
  const folders = new Set(loaded.map((path) => dirname(path)));
  for (const folder of folders) {
    for (const entry of orNothing(() => readdirSync(folder, { withFileTypes: true })) ?? []) {
      if (--entries < 0 || bytes < 0) return;
      if (entry.isDirectory() && !/^(?:\.|node_modules$)/.test(entry.name)) folders.add(join(folder, entry.name));
      else if (SOURCE.test(entry.name)) bytes -= note(join(folder, entry.name), NEIGHBOURS.size);
    }
  }
}

/** The file that Node was told to run. */
export const MAIN = orNothing(() => realpathSync(createRequire(process.execPath).resolve(process.argv[1] ?? ''))) ?? '';

/** Before Node 22, tsx gives CommonJS that an ES module imports to Node as a data URL, which starts with its path. */
function pathOfKey(key: string): string {
  const quoted = /^data:text\/javascript,__filename%3D(%22.*?%22)%3B/.exec(key)?.[1];
  return quoted ? (orNothing(() => JSON.parse(decodeURIComponent(quoted)) as string) ?? key) : key;
}

export function requiredModule(path: string): NodeJS.Module | undefined {
  const found = cache[path]?.loaded
    ? path
    : Object.keys(cache).find((key) => key.startsWith('data:') && pathOfKey(key) === path);
  return cache[found ?? ''];
}

/** The user's files that Node is known to have loaded. */
export function programFiles(): string[] {
  const cached = Object.keys(cache)
    .filter((key) => cache[key]?.loaded)
    .map(pathOfKey);
  return [...new Set([...urls.keys(), ...cached, ...(SOURCE.test(MAIN) ? [MAIN] : [])])].filter(isUsers);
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
  noteNeighbours(loaded);
}

/** Whether the file holds what it did when the program began. */
export function isAsAtStart(path: string, { digest, changedAt }: { digest: string; changedAt: number }): boolean {
  if (!digests.has(path) && changedAt < performance.timeOrigin) digests.set(path, digest);
  return digests.get(path) === digest;
}

/** How to get the exports of the instance that Node has, if it has one. `typed` is for JSON that is imported as such. */
export function instanceOf(path: string, { typed = false } = {}): (() => Promise<{ exports: unknown }>) | undefined {
  const url = urls.get(path);
  if (!url && !requiredModule(path)) return undefined;
  return async () => {
    const exports: unknown = url
      ? await import(url, typed ? { with: { type: 'json' } } : undefined)
      : requiredModule(path)?.exports;
    // tsx and Bun make a module of JSON.
    const wrapped = path.endsWith('.json') && Reflect.get(Object(exports) as object, Symbol.toStringTag) === 'Module';
    return { exports: wrapped ? (exports as { default: unknown }).default : exports };
  };
}

export function runsTypeScript(): boolean {
  return (typeScript ||= programFiles().some((path) => TYPESCRIPT.test(path)));
}

function isInModulePackage(folder: string): boolean {
  const manifest = orNothing(() => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as { type?: string });
  if (manifest) return manifest.type === 'module';
  return folder !== dirname(folder) && isInModulePackage(dirname(folder));
}

/** Whether a hook such as tsx would compile the file to CommonJS, whose instances are not those of `import`. */
export function runsAsCommonJs(path: string): boolean {
  if (PLATFORM !== 'Node' || !createRequire(process.execPath).extensions['.ts'] || /\.m[jt]s$/.test(path)) return false;
  return runsTypeScript() && (/\.c[jt]s$/.test(path) || !isInModulePackage(dirname(path)));
}
