// A program that was compiled or bundled runs copies of its sources, which a swap cannot reach.
import { readFileSync } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const BUILD_FOLDER = /^(?:dist|build|out|lib)$/;
/** How esbuild and others head each file in a bundle. */
const HEADING = /^ *\/\/(?:#region)? (\S+\.[cm]?[jt]sx?)$/gm;
const MAP_COMMENT = /^\/\/# sourceMappingURL=(\S+)$/m;

function foldersAbove(path: string): string[] {
  const folder = dirname(path);
  return folder === path ? [] : [folder, ...foldersAbove(folder)];
}

function mappedSources(file: string, text: string): string[] {
  const url = new URL(MAP_COMMENT.exec(text)?.[1] ?? `${pathToFileURL(file).href}.map`, pathToFileURL(file));
  const inline = url.protocol === 'data:';
  const json = inline ? Buffer.from(url.pathname.replace(/^.*?,/, ''), 'base64') : readFileSync(url);
  const { sources, sourceRoot = '' } = JSON.parse(json.toString()) as { sources: string[]; sourceRoot?: string };
  const folder = dirname(inline ? file : fileURLToPath(url));
  return sources.flatMap((source) => {
    if (source.startsWith('file:')) return fileURLToPath(source);
    const fromRoot = /^webpack:\/\/[^/]*\/(.*)/.exec(source)?.[1];
    return fromRoot ? foldersAbove(file).map((root) => join(root, fromRoot)) : resolve(folder, sourceRoot, source);
  });
}

/** The paths that a built file says it was made from, as far as they can be guessed. */
function sourcesOf(file: string): string[] {
  const sources: string[] = [];
  try {
    const text = readFileSync(file, 'utf8');
    const headings = new Set(Array.from(text.matchAll(HEADING), ([, name = '']) => name));
    const roots = [process.cwd(), ...foldersAbove(file)];
    // A single one is only a file that names itself.
    if (headings.size > 1) for (const name of headings) sources.push(...roots.map((root) => resolve(root, name)));
    return [...sources, ...mappedSources(file, text)];
  } catch {
    return sources;
  }
}

/** Whether `built` is where a compiler would put `source`: dist/lib/db.js for src/lib/db.ts. */
function isOutputFor(built: string, source: string): boolean {
  if (!/\.[cm]?tsx?$/.test(source)) return false;
  const [from = [], to = []] = [source.replace(/\.([cm]?)tsx?$/, '.$1js'), built].map((path) => path.split(sep));
  for (const end of ['pop', 'shift'] as const) {
    const at = end === 'pop' ? -1 : 0;
    while (from.length > 0 && from.at(at) === to.at(at)) for (const parts of [from, to]) parts[end]();
  }
  return from.length <= 1 && to.length === 1 && BUILD_FOLDER.test(to[0] ?? '');
}

/** The first of `sources` that one of the program's files is a copy of, or has a copy of. */
export function findBuiltCopy(sources: string[], program: string[]): { source: string; built: string } | undefined {
  for (const built of sources.length > 0 ? program.filter((path) => /\.[cm]?js$/.test(path)) : []) {
    const inside = new Set(sourcesOf(built));
    const source = sources.find((path) => path !== built && (inside.has(path) || isOutputFor(built, path)));
    if (source) return { source, built };
  }
  return undefined;
}
