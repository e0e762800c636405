import { readFileSync, statSync } from 'node:fs';
import { extname, relative, resolve } from 'node:path';
import { build, type Loader, type PluginBuild } from 'esbuild';
import { digestOf } from './program-files.js';
import { BUILD, resolveImports, type Resolutions } from './resolve.js';

/** One of the user's own files, as it was when read. */
export interface Source {
  readonly path: string;
  readonly text: string;
  readonly loader: Loader;
  readonly changedAt: number;
  readonly digest: string;
  esm: boolean;
  /** It is the app's main file, which stays what it is, whatever becomes of its imports. */
  main?: boolean;
  /** It is imported `with { type: 'json' }`, which makes another module of it. */
  readonly typed: boolean;
  /** The user's files that it imports. */
  imports: { path: string; dynamic: boolean }[];
}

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

/** Reads a file and all of the user's files that it imports. `onRead` hears of each, even if one then fails. */
export async function readSources(
  entry: string,
  resolutions: Resolutions,
  onRead: (path: string) => void,
): Promise<Map<string, Source>> {
  const sources = new Map<string, Source>();
  const setup = (plugin: PluginBuild): void => {
    resolveImports(plugin, resolutions, (path) => ({ path }));
    plugin.onLoad({ filter: /./ }, ({ path, with: attributes }) => {
      onRead(path);
      const [loader, bytes, changedAt] = [loaderOf(path), readFileSync(path), statSync(path).ctimeMs];
      const text = decode(path, bytes);
      sources.set(path, {
        path,
        text,
        loader,
        changedAt,
        digest: digestOf(bytes),
        esm: false,
        imports: [],
        typed: attributes.type === 'json',
      });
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
  for (const each of paths) {
    const source = sources.get(each);
    if (!source?.main) for (const imported of source?.imports ?? []) paths.add(imported.path);
  }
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
