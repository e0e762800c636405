// Which file an import means. It must be the one that the program itself got, or there are two of it.
import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { BuildOptions, OnResolveArgs, OnResolveResult, PluginBuild } from 'esbuild';
import { instanceOf, isRequired, runsAsCommonJs } from './program-files.js';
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

/** Leaves packages to Node, and asks `onLocal` about each of the user's own files. */
export function resolveImports(
  plugin: PluginBuild,
  onLocal: (path: string, args: OnResolveArgs) => OnResolveResult,
): void {
  plugin.onLoad({ filter: /./, namespace: 'required' }, ({ path }) => ({ contents: requiring(path) }));
  plugin.onResolve({ filter: /./ }, async (args) => {
    const { kind, resolveDir, importer } = args;
    if (args.pluginData === RESOLVING) return undefined;
    if (isBuiltin(args.path)) return { external: true };
    // tsx makes a `require` of it, and many packages have another file for that.
    const requires = kind === 'import-statement' && runsAsCommonJs(importer);
    // Whatever copy the file would find, only the one that runs the app will do.
    if (/^sockvisor($|\/)/.test(args.path)) {
      const path = fileURLToPath(import.meta.resolve(args.path));
      return requires && isRequired(path) ? { path, namespace: 'required' } : leftToNode(path, args);
    }
    const specifier = args.path.startsWith('file:') ? fileURLToPath(args.path) : args.path;
    const find = (how: typeof kind): Promise<{ path: string; external: boolean }> =>
      plugin.resolve(specifier, { kind: how, resolveDir, importer, pluginData: RESOLVING });
    const required = requires ? await find('require-call') : undefined;
    const { path, external } = required?.path ? required : await find(kind);
    if (!path || external) return undefined;
    if (kind === 'entry-point') return onLocal(path, args);
    const installed = path.includes(`${sep}node_modules${sep}`) || isInstalled(specifier, resolveDir);
    const compiled = !/\.[cm]?tsx?$/i.test(path);
    if (!compiled || !(installed || path.startsWith(OWN_CODE) || path.endsWith('.node')))
      return onLocal(asLoaded(path), args);
    return required?.path ? { path, namespace: 'required' } : leftToNode(path, args);
  });
}
