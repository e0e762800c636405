import { randomUUID } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, type PluginBuild } from 'esbuild';
import { privateFolder } from '../base/private-folder.js';
import { BUILD, leftToNode, resolveImports, type Source } from './sources.js';

/** What becomes of one file: it is run, or its earlier run is used again, or Node's own copy is. */
export interface Plan {
  readonly source: Source;
  readonly fingerprint: string;
  readonly use: 'run' | 'earlier' | 'node';
  /** For an earlier run of an ES module. */
  readonly hasDefault: boolean;
}

const quote = JSON.stringify;
const MODULES = new URL('./modules.js', import.meta.url).href;

/** The file's text, told where it is, and made to hand in its exports once it has run. */
function instrumented(path: string, { source, fingerprint }: Plan): string {
  // On the first line, so that line numbers hold.
  const head = `var __meta = __modules.metaOf(${quote(path)});`;
  const self = source.esm ? `import * as __self from ${quote(path)};` : 'var __self = module.exports;';
  const keep = `__modules.keep(${quote(fingerprint)}, ${quote(path)}, __self, ${source.esm});`;
  return `${head}${source.text.replace(/^#!/, '//')}\n;${self}${keep}`;
}

/** Stands in for an earlier run. Going through CommonJS keeps an `export let` live. */
function standIn({ source, fingerprint, hasDefault }: Plan): string {
  const exports = `__modules.exportsOf(${quote(fingerprint)})`;
  if (!source.esm) return `module.exports = ${exports};`;
  return `export * from 'earlier:${fingerprint}';${hasDefault ? `export default ${exports}.default;` : ''}`;
}

/** Compiles the files into the text of one module. */
export async function compile(entry: string, plans: Map<string, Plan>): Promise<string> {
  const setup = (plugin: PluginBuild): void => {
    plugin.onResolve({ filter: /^earlier:/ }, ({ path }) => ({ path: path.slice(8), namespace: 'earlier' }));
    plugin.onLoad({ filter: /./, namespace: 'earlier' }, ({ path }) => ({
      contents: `module.exports = __modules.exportsOf(${quote(path)});`,
    }));
    resolveImports(plugin, (path, args) => (plans.get(path)?.use === 'node' ? leftToNode(path, args) : { path }));
    plugin.onLoad({ filter: /./ }, ({ path }) => {
      const plan = plans.get(path);
      if (!plan) throw new Error(`${path} appeared while the files were being read. Try again`);
      const { loader, text } = plan.source;
      if (loader === 'json') return { contents: text, loader };
      return { contents: plan.use === 'run' ? instrumented(path, plan) : standIn(plan), loader };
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

/** Runs a compiled module from a file that is then removed. Node 20 applies source maps to files alone. */
export async function runCompiled(text: string): Promise<void> {
  const file = join(privateFolder(), `${randomUUID()}.mjs`);
  await writeFile(file, text);
  try {
    process.setSourceMapsEnabled(true);
    await import(pathToFileURL(file).href);
  } finally {
    await rm(file, { force: true });
  }
}
