// The releases of Node that sockvisor supports, from npm's builds of them.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './cli.js';

/** The binary of that release, installed on first use, and the options for a test that needs it. */
export function nodeAt(version) {
  const name = `node-${process.platform}-${process.arch}`;
  const folder = join(ROOT, 'node_modules/.cache/nodes', version);
  const path = join(folder, 'node_modules', name, 'bin/node');
  const install = ['install', '--prefix', folder, '--no-save', '--no-audit', '--no-fund', `${name}@${version}`];
  if (!existsSync(path)) spawnSync('npm', install, { cwd: mkdirSync(folder, { recursive: true }) && folder });
  if (existsSync(path)) return { path, needed: {} };
  const advice = `needs: npm ${install.join(' ')}`;
  if (process.env.CI === 'true') throw new Error(`This test ${advice}`);
  return { path, needed: { skip: advice } };
}
