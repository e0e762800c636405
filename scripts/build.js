// Compiles src/ and supervisors/ into dist/, and copies the pages that they serve.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const { status } = spawnSync(process.execPath, [tsc], { stdio: ['ignore', 2, 2] });
if (status !== 0) process.exit(status ?? 1);

for (const folder of ['src', 'supervisors']) {
  cpSync(folder, `dist/${folder}`, { recursive: true, filter: (path) => !/\.c?ts$/.test(path) });
  // tsc leaves the output of a file that has moved, and npm would pack it.
  for (const name of readdirSync(`dist/${folder}`, { recursive: true })) {
    const sources = [name, name.replace(/\.(?:(c?)js(?:\.map)?|d\.(c?)ts)$/, '.$1$2ts')].map(
      (source) => `${folder}/${source}`,
    );
    if (!sources.some(existsSync)) rmSync(`dist/${folder}/${name}`, { recursive: true, force: true });
  }
}
if (existsSync('dist/src/cli/main.js')) chmodSync('dist/src/cli/main.js', 0o755);
