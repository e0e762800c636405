import { existsSync, readFileSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, extname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build, type BuildOptions, type Loader, type OnResolveArgs, type PluginBuild } from 'esbuild';
import { digestOf } from './program-files.js';

/** One of the user's own files, as it was when read. */
export interface Source {
  readonly path: string;
  readonly text: string;
  readonly loader: Loader;
  readonly changedAt: number;
  readonly digest: string;
  esm: boolean;
  /** The user's files that it imports. */
  imports: { path: string; dynamic: boolean }[];
}

/** Resolves as Node does, rather than as a bundler would, so that a package is the copy that the app has. */
export const BUILD = {
  bundle: true,
  write: false,
  format: 'esm',
  platform: 'node',
  target: `node${process.versions.node}`,
  conditions: ['module-sync'],
  mainFields: ['main'],
  ignoreAnnotations: true,
  logLevel: 'silent',
} as const satisfies BuildOptions;

const OWN_CODE = fileURLToPath(new URL('../..', import.meta.url));
const RESOLVING = Symbol('resolving');

function loaderOf(path: string): Loader {
  const extension = extname(path).slice(1).toLowerCase();
  if (extension === 'json' || extension === 'tsx' || extension === 'jsx') return extension;
  if (/^[cm]?ts$/.test(extension)) return 'ts';
  if (/^([cm]?js)?$/.test(extension)) return 'js';
  throw new Error(`${path} is not TypeScript, JavaScript or JSON. Check its extension`);
}

/** UTF-8, or the UTF-16 that a byte-order mark declares. A code page would only be guessed at. */
function decode(path: string, bytes: Buffer): string {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  try {
    if (encoding !== 'utf-8' || !bytes.includes(0)) return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    // Reported below, as are the zero bytes of UTF-16 without its mark.
  }
  throw new Error(`${path} is not UTF-8. Save it as UTF-8`);
}

/** Whether a bare specifier names a package, rather than an alias from tsconfig.json or package.json. */
function isInstalled(specifier: string, from: string): boolean {
  const name = /^(@[^/]+\/)?[^/.#][^/]*/.exec(specifier)?.[0];
  if (name === undefined || isAbsolute(specifier)) return false;
  for (let folder = from; ; folder = dirname(folder)) {
    if (existsSync(join(folder, 'node_modules', name))) return true;
    if (folder === dirname(folder)) return false;
  }
}

/** How the compiled code asks Node for a file. */
export function leftToNode(path: string, { kind }: OnResolveArgs): { path: string; external: true } {
  return { path: kind.startsWith('require') ? path : pathToFileURL(path).href, external: true };
}

/** Leaves packages to Node, and asks `onLocal` about each of the user's own files. */
export function resolveImports(
  plugin: PluginBuild,
  onLocal: (path: string, args: OnResolveArgs) => { path: string; external?: true } | undefined,
): void {
  plugin.onResolve({ filter: /./ }, async (args) => {
    const { kind, resolveDir, importer } = args;
    if (args.pluginData === RESOLVING) return undefined;
    if (isBuiltin(args.path)) return { external: true };
    // Whatever copy the file would find, only the one that runs the app will do.
    if (/^sockvisor($|\/)/.test(args.path)) return leftToNode(fileURLToPath(import.meta.resolve(args.path)), args);
    const specifier = args.path.startsWith('file:') ? fileURLToPath(args.path) : args.path;
    const { path, external } = await plugin.resolve(specifier, { kind, resolveDir, importer, pluginData: RESOLVING });
    if (!path || external) return undefined;
    const installed = path.includes(`${sep}node_modules${sep}`) || isInstalled(specifier, resolveDir);
    const compiled = !/\.[cm]?tsx?$/i.test(path);
    const isPackage = compiled && (installed || path.startsWith(OWN_CODE) || path.endsWith('.node'));
    return isPackage && kind !== 'entry-point' ? leftToNode(path, args) : onLocal(path, args);
  });
}

/** Reads a file and all of the user's files that it imports. `onRead` hears of each, even if one then fails. */
export async function readSources(entry: string, onRead: (path: string) => void): Promise<Map<string, Source>> {
  const sources = new Map<string, Source>();
  const setup = (plugin: PluginBuild): void => {
    resolveImports(plugin, (path) => ({ path }));
    plugin.onLoad({ filter: /./ }, ({ path }) => {
      onRead(path);
      const [loader, bytes, changedAt] = [loaderOf(path), readFileSync(path), statSync(path).ctimeMs];
      const text = decode(path, bytes);
      sources.set(path, { path, text, loader, changedAt, digest: digestOf(bytes), esm: false, imports: [] });
      return { contents: text, loader };
    });
  };
  const absWorkingDir = process.cwd();
  const plugins = [{ name: 'sources', setup }];
  const { metafile } = await build({ ...BUILD, absWorkingDir, entryPoints: [entry], metafile: true, plugins });
  const pathOf = (input: string): string => resolve(absWorkingDir, input.replace(/ with \{.*\}$/, ''));
  for (const [input, { format, imports }] of Object.entries(metafile.inputs)) {
    const source = sources.get(pathOf(input));
    if (!source) continue;
    source.esm = format === 'esm';
    source.imports = imports
      .map(({ path, kind }) => ({ path: pathOf(path), dynamic: kind === 'dynamic-import' }))
      .filter(({ path }) => sources.has(path));
  }
  return sources;
}

/** A file and all that it imports, however indirectly. */
export function closureOf(path: string, sources: Map<string, Source>): Source[] {
  const paths = new Set([path]);
  for (const each of paths) for (const imported of sources.get(each)?.imports ?? []) paths.add(imported.path);
  return [...paths].flatMap((each) => sources.get(each) ?? []);
}

/** Changes when the file does, or any that it imports. */
export function fingerprintOf(path: string, sources: Map<string, Source>): string {
  return digestOf(String(closureOf(path, sources).map((each) => each.path + each.digest)));
}

/** A path as short as it can be said from the working folder. */
export function shortPath(path: string): string {
  const short = relative(process.cwd(), path);
  return short && !short.startsWith('..') ? short : path;
}
