import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const folder = new URL('..', import.meta.url);
const changedAt = (path) => statSync(new URL(path, folder), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Installs the peers into bench/node_modules, if they are missing or stale. */
export function install() {
  if (changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json')) return;
  const command = 'npm ci --ignore-scripts --no-audit --no-fund';
  const { status } = spawnSync(command, { cwd: folder, shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) throw new Error(`Could not install the peers. Run "${command}" in bench/ to see why.`);
}
