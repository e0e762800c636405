// Bun, Deno, Jest and Vitest, which `npm test` installs into test/tools/.
import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, workspace } from './cli.js';
import { needs } from './programs.js';

const TOOLS = join(ROOT, 'test/tools/node_modules');
const namesIn = (folder) => (existsSync(folder) ? readdirSync(folder) : []);

/** Install scripts are not run, so a runtime's program stays in the package for this platform. */
const binaryIn = (scope, path) =>
  namesIn(join(TOOLS, scope))
    .map((name) => join(TOOLS, scope, name, path))
    .find(existsSync);

export const BUN = binaryIn('@oven', 'bin/bun');
export const DENO = binaryIn('@deno', 'deno');
export const needsTool = (path) =>
  needs(path && existsSync(path), undefined, 'npm ci --prefix test/tools --ignore-scripts');
export const toolAt = (path) => join(TOOLS, path);

/** A workspace with a copy of the package in its node_modules, since tools treat a link out of there as the user's code. */
export function project(t, files) {
  const space = workspace(t, files);
  const modules = join(space.cwd, 'node_modules');
  mkdirSync(modules);
  for (const name of ['package.json', 'dist']) {
    cpSync(join(ROOT, name), join(modules, 'sockvisor', name), { recursive: true });
  }
  for (const folder of [join(ROOT, 'node_modules'), TOOLS]) {
    for (const name of namesIn(folder)) {
      if (!name.startsWith('.') && !existsSync(join(modules, name)))
        symlinkSync(join(folder, name), join(modules, name));
    }
  }
  Object.assign(space.env, { TMPDIR: space.cwd, NO_COLOR: '1', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1' });
  return space;
}
