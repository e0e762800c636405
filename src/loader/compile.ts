import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, type PluginBuild } from 'esbuild';
import { privateFolder } from '../base/private-folder.js';
import { exportsOf } from './modules.js';
import type { Plan } from './plan.js';
import { BUILD, leftToNode, requiring, resolveImports, type Resolutions } from './resolve.js';

const quote = JSON.stringify;
const MODULES = new URL('./modules.js', import.meta.url).href;

/** The file's text, told where it is, and made to hand in its exports once it has run. */
function instrumented({ source, fingerprint }: Plan): string {
  const [path, key] = [quote(source.path), quote(fingerprint)];
  const text = source.loader === 'json' ? `module.exports = JSON.parse(${quote(source.text)});` : source.text;
  // A `require` inside a function may come after another load has run the file.
  const once = source.esm
    ? ''
    : `if (__modules.hasRun(${key})) return void (module.exports = __modules.exportsOf(${key}));`;
  // On the first line, so that line numbers hold.
  const head = `${once}var __meta = __modules.metaOf(${path});`;
  const self = source.esm ? `import * as __self from ${path};` : 'var __self = module.exports;';
  return `${head}${text.replace(/^#!/, '//')}\n;${self}__modules.keep(${key}, ${path}, __self, ${source.esm});`;
}

/** So that a later load runs these files here, and not a second copy of them. */
function pendingOf(plans: Map<string, Plan>): string {
  const waiting = [...plans.values()].filter(({ use, lazy }) => use === 'run' && lazy);
  return waiting
    .map(
      ({ source, fingerprint }) => `__modules.keepPending(${quote(fingerprint)}, () => import(${quote(source.path)}));`,
    )
    .join('');
}

/** Stands in for a file that does not run here. Going through CommonJS keeps an `export let` live. */
function standIn({ source, fingerprint, use }: Plan): string {
  const key = quote(fingerprint);
  // `import()` takes a module that exports `then` for a promise.
  if (use === 'pending') return `export const then = (ok, fail) => __modules.runPending(${key}).then(ok, fail);`;
  if (use === 'require') return requiring(source.path);
  if (!source.esm) return `module.exports = __modules.exportsOf(${key});`;
  const main = 'default' in Object(exportsOf(fingerprint)) ? `export default __modules.exportsOf(${key}).default;` : '';
  return `export * from 'earlier:${fingerprint}';${main}`;
}

/** Compiles the files into the text of one module. */
export async function compile(entry: string, plans: Map<string, Plan>, resolutions: Resolutions): Promise<string> {
  const setup = (plugin: PluginBuild): void => {
    plugin.onResolve({ filter: /^earlier:/ }, ({ path }) => ({ path: path.slice(8), namespace: 'earlier' }));
    plugin.onLoad({ filter: /./, namespace: 'earlier' }, ({ path }) => ({
      contents: `module.exports = __modules.exportsOf(${quote(path)});`,
    }));
    // The imports that were added to the text name a file in full, and it may have left the disk.
    plugin.onResolve({ filter: /./ }, ({ path }) => (plans.get(path)?.use === 'run' ? { path } : undefined));
    resolveImports(plugin, { ...resolutions }, (path, args) =>
      plans.get(path)?.use === 'import' ? leftToNode(path, args) : { path },
    );
    plugin.onLoad({ filter: /./ }, ({ path }) => {
      const plan = plans.get(path);
      if (!plan) throw new Error(`${path} appeared while the files were being read. Try again`);
      const loader = plan.source.loader === 'json' ? 'js' : plan.source.loader;
      if (plan.use !== 'run') return { contents: standIn(plan), loader };
      return { contents: instrumented(plan) + (path === entry ? pendingOf(plans) : ''), loader };
    });
  };
  const folder = dirname(entry);
  const { outputFiles } = await build({
    ...BUILD,
    entryPoints: [entry],
    absWorkingDir: folder,
    outfile: 'compiled.js',
    sourcemap: 'external',
    sourcesContent: false,
    define: { 'import.meta': '__meta', __dirname: '__meta.dirname', __filename: '__meta.filename' },
    banner: {
      js: `import * as __modules from ${quote(MODULES)}; const require = __modules.requireFrom(${quote(entry)});`,
    },
    plugins: [{ name: 'compile', setup }],
  });
  const output = (ending: string): string => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? '';
  const map = JSON.parse(output('.map')) as { sources: string[] };
  map.sources = map.sources.map((source) => new URL(source, pathToFileURL(resolve(folder, 'compiled.js'))).href);
  // In two parts, lest a tool take it for this file's own.
  const comment = `//# ${'sourceMappingURL'}=data:application/json;base64,`;
  return `${output('.js')}${comment}${Buffer.from(quote(map)).toString('base64')}\n`;
}

/** `node --watch` and `tsx watch` restart the program when a file that it has imported goes. */
const WATCHED =
  'WATCH_REPORT_DEPENDENCIES' in process.env || process.execArgv.some((flag) => /tsx.*preflight/.test(flag));
const leftovers: string[] = [];

/** Runs a compiled module from a file that is then removed. Node 20 applies source maps to files alone. */
export async function runCompiled(text: string): Promise<void> {
  const file = join(privateFolder(), `${randomUUID()}.mjs`);
  await writeFile(file, text);
  try {
    process.setSourceMapsEnabled(true);
    await import(pathToFileURL(file).href);
  } finally {
    if (!WATCHED) await rm(file, { force: true });
    else if (leftovers.push(file) === 1)
      process.once('exit', () => leftovers.forEach((each) => rmSync(each, { force: true })));
  }
}
