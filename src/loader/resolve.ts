// Which file an import means. It must be the one that the program itself got, or there are two of it.
import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { BuildOptions, OnResolveArgs, OnResolveResult, PluginBuild } from 'esbuild';
import { instanceOf, requiredModule, runsAsCommonJs } from './program-files.js';
import { nodeFlags } from '../base/platform.js';

const CONDITIONS = Array.from(
  nodeFlags().matchAll(/(?:^|\s)(?:--conditions|-C)[= ]+"?([^\s"]+)/g),
  ([, name = '']) => name,
);

/** Resolves as Node does, rather than as a bundler would, so that a package is the copy that the app has. */
export const BUILD = {
  bundle: true,
  write: false,
  format: 'esm',
  platform: 'node',
  target: `node${process.versions.node}`,
  conditions: ['module-sync', ...CONDITIONS],
  mainFields: ['main'],
  ignoreAnnotations: true,
  logLevel: 'silent',
} as const satisfies BuildOptions;

const OWN_CODE = fileURLToPath(new URL('../..', import.meta.url));
const OWN_NAME = /^sockvisor($|\/)/;
const RESOLVING = Symbol('resolving');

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

/** Code that has Node require the file, whatever syntax asked for it. */
export function requiring(path: string): string {
  const quoted = JSON.stringify(path);
  return `module.exports = __modules.requireFrom(${quoted})(${quoted});`;
}

/** Where both exist, tsx takes db.ts for './db.js'. */
function asLoaded(path: string): string {
  const typed = path.replace(/\.([cm]?)js$/, '.$1ts');
  return !instanceOf(path) && instanceOf(typed) ? typed : path;
}

/** One of the user's own files, or one that is left to Node's `import` or `require`. */
export interface Found {
  readonly path: string;
  readonly as: 'own' | 'import' | 'require';
}

/** What each import was found to mean. With it, the files compile the same after the disk has changed. */
export type Resolutions = Record<string, Found | undefined>;

async function find(plugin: PluginBuild, args: OnResolveArgs): Promise<Found | undefined> {
  const { kind, resolveDir, importer } = args;
  // tsx makes a `require` of it, and many packages have another file for that.
  const requires = kind === 'import-statement' && runsAsCommonJs(importer);
  // Whatever copy the file would find, only the one that runs the app will do.
  if (OWN_NAME.test(args.path)) {
    const path = fileURLToPath(import.meta.resolve(args.path));
    return { path, as: requires && requiredModule(path) ? 'require' : 'import' };
  }
  const specifier = args.path.startsWith('file:') ? fileURLToPath(args.path) : args.path;
  const look = (how: typeof kind): Promise<{ path: string; external: boolean }> =>
    plugin.resolve(specifier, { kind: how, resolveDir, importer, pluginData: RESOLVING });
  const required = requires ? await look('require-call') : undefined;
  const { path, external } = required?.path ? required : await look(kind);
  if (!path || external) return undefined;
  if (kind === 'entry-point') return { path, as: 'own' };
  const installed = path.includes(`${sep}node_modules${sep}`) || isInstalled(specifier, resolveDir);
  const compiled = !/\.[cm]?tsx?$/i.test(path);
  if (!compiled || !(installed || path.startsWith(OWN_CODE) || path.endsWith('.node')))
    return { path: asLoaded(path), as: 'own' };
  return { path, as: required?.path ? 'require' : 'import' };
}

/** Leaves packages to Node, and asks `onLocal` about each of the user's own files. It uses and adds to `known`. */
export function resolveImports(
  plugin: PluginBuild,
  known: Resolutions,
  onLocal: (path: string, args: OnResolveArgs) => OnResolveResult,
): void {
  plugin.onLoad({ filter: /./, namespace: 'required' }, ({ path }) => ({ contents: requiring(path) }));
  plugin.onResolve({ filter: /./ }, async (args) => {
    if (args.pluginData === RESOLVING) return undefined;
    if (isBuiltin(args.path)) return { external: true };
    // Each process has to find its own sockvisor.
    const memory = OWN_NAME.test(args.path) ? {} : known;
    const found = (memory[JSON.stringify([args.kind, args.importer, args.path])] ??= await find(plugin, args));
    if (!found) return undefined;
    if (found.as === 'own') return onLocal(found.path, args);
    return found.as === 'require' ? { path: found.path, namespace: 'required' } : leftToNode(found.path, args);
  });
}
