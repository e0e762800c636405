// A program that was compiled, bundled or deployed to a folder of its own runs copies of its sources, which a swap cannot reach.
import { readFileSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import type { Source } from './sources.js';
import { orNothing } from '../base/errors.js';

/** How esbuild and others head each file in a bundle. */
const HEADING = /^ *\/\/(?:#region)? (\S+\.[cm]?[jt]sx?)$/gm;
const MAP_COMMENT = /^\/\/# sourceMappingURL=(\S+)$/m;

function foldersAbove(path: string): string[] {
  const folder = dirname(path);
  return folder === path ? [] : [folder, ...foldersAbove(folder)];
}

function mappedSources(file: string, text: string): string[][] {
  const url = new URL(MAP_COMMENT.exec(text)?.[1] ?? `${pathToFileURL(file).href}.map`, pathToFileURL(file));
  const inline = url.protocol === 'data:';
  const json = inline ? Buffer.from(url.pathname.replace(/^.*?,/, ''), 'base64') : readFileSync(url);
  const { sources, sourceRoot = '' } = JSON.parse(json.toString()) as { sources: string[]; sourceRoot?: string };
  const folder = dirname(inline ? file : fileURLToPath(url));
  return sources.map((source) => {
    if (source.startsWith('file:')) return [fileURLToPath(source)];
    const fromRoot = /^webpack:\/\/[^/]*\/(.*)/.exec(source)?.[1];
    return fromRoot ? foldersAbove(file).map((root) => join(root, fromRoot)) : [resolve(folder, sourceRoot, source)];
  });
}

/** The files that a built one says it was made from, its entry last. Each is the paths that it may stand for. */
function sourcesOf(file: string, text: string): string[][] {
  const headings = [...new Set(Array.from(text.matchAll(HEADING), ([, name = '']) => name).reverse())].reverse();
  const roots = [process.cwd(), ...foldersAbove(file)];
  // A single one is only a file that names itself.
  if (headings.length > 1) return headings.map((name) => roots.map((root) => resolve(root, name)));
  return orNothing(() => mappedSources(file, text)) ?? [];
}

const stemOf = (path: string): string => basename(path).replace(/\.[cm]?[jt]sx?$/, '');
const wordsOf = (text: string): Set<string> => new Set(text.match(/[\w$]+/g));
const SYNTAX = wordsOf('import export from default as const let var void 0');

/** With no source map, a compiler's output is known by its name, and by having nearly all the words of its source. */
function isOutputFor(built: string, text: string, { path, loader, text: source }: Source): boolean {
  if (!loader.startsWith('ts') || stemOf(built) !== stemOf(path)) return false;
  const present = wordsOf(text);
  const words = [...wordsOf(transformSync(source, { loader }).code)].filter((word) => !SYNTAX.has(word));
  return words.length > 0 && words.filter((word) => present.has(word)).length >= words.length * 0.9;
}

/** What a swap would run a second copy of, and the program's file that is, or has, the first. */
export interface Copy {
  readonly source: string;
  readonly built: string;
  readonly how: 'built' | 'elsewhere';
}

/** `program` has the digest of each of its files, where that is known. The entry itself is meant to run again. */
export function findCopy(
  entry: Source,
  imported: Source[],
  program: Map<string, string | undefined>,
): Copy | undefined {
  const bundled = sourcesOf(entry.path, entry.text)
    .slice(0, -1)
    .flat()
    .filter((path) => !path.includes(`${sep}node_modules${sep}`));
  for (const [built, digest] of imported.length + bundled.length > 0 ? program : []) {
    const twin = imported.find((each) => each.digest === digest && basename(each.path) === basename(built));
    if (twin) return { source: twin.path, built, how: 'elsewhere' };
    const text = /\.[cm]?js$/.test(built) ? (orNothing(() => readFileSync(built, 'utf8')) ?? '') : '';
    const inside = new Set([built, ...sourcesOf(built, text).flat()]);
    const source =
      imported.find((each) => inside.has(each.path) || (text && isOutputFor(built, text, each)))?.path ??
      bundled.find((path) => inside.has(path));
    if (source) return { source, built, how: 'built' };
  }
  return undefined;
}
