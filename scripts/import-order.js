// The lint rule that keeps the folders of src/ in order. docs/architecture.md says what each holds.
import { dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Top to bottom. A folder imports from the rows below its own, never from above or beside. `.` is src/ itself. */
export const LAYERS = [
  ['cli', 'otel', 'testing', 'ws'],
  ['nodes/primary', 'nodes/node'],
  ['nodes', 'nodes/broker'],
  ['.'],
  ['observer'],
  ['console'],
  ['loader'],
  ['app'],
  ['refs'],
  ['cluster/brokers'],
  ['cluster/brokers/nats', 'cluster/brokers/redis'],
  ['server', 'client', 'cluster'],
  ['connection'],
  ['rooms'],
  ['rooms/journal', 'rooms/presence'],
  ['actor'],
  ['supervision', 'handler', 'swap'],
  ['public'],
  ['trace'],
  ['process'],
  ['wire/link', 'wire/frames', 'serialization'],
  ['wire'],
  ['http'],
  ['base'],
];

const SOURCE = fileURLToPath(new URL('../src', import.meta.url));
const folderOf = (file) => relative(SOURCE, dirname(file)).replaceAll(sep, '/') || '.';
const depthOf = (folder) => LAYERS.findIndex((row) => row.includes(folder));

function problemWith(file, specifier) {
  const from = folderOf(file);
  if (/^ws($|\/)/.test(specifier))
    return from === 'wire' || from === 'ws' ? undefined : 'Only src/wire and src/ws import ws.';
  if (/^sockvisor($|\/)/.test(specifier)) return "The package's own name leads to the top. Import the file.";
  if (!specifier.startsWith('.')) return undefined;
  const to = folderOf(resolve(dirname(file), specifier));
  // The ready-made trees are users of the package, which the command line runs.
  if (to === '../supervisors' && from === 'cli') return undefined;
  if (to === from || depthOf(to) > depthOf(from)) return undefined;
  return `src/${from} may not import from src/${to}. Imports run downward: see docs/architecture.md.`;
}

export const importOrder = {
  create({ filename, report }) {
    const check = (node) => {
      const specifier = node.source?.value ?? node.source?.quasis?.[0].value.cooked.replace(/\/$/, '/file');
      const message = typeof specifier === 'string' && problemWith(filename, specifier);
      if (message) report({ node, message });
    };
    return {
      Program(node) {
        if (depthOf(folderOf(filename)) >= 0) return;
        report({ node, message: 'Give this folder its place in scripts/import-order.js.' });
      },
      'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration, TSImportType': check,
    };
  },
};
