// The releases of Node that sockvisor supports, from npm's builds of them.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './cli.js';

/** The binary of that release, installed on first use, and the options for a test that needs it. */
export function nodeAt(version) {
  const name = `node-${process.platform}-${process.arch}`;
  const folder = join(ROOT, 'node_modules/.cache/nodes', version);
  const path = join(folder, 'node_modules', name, 'bin/node');
  const install = (prefix) => [
    'install',
    '--prefix',
    prefix,
    '--no-save',
    '--no-audit',
    '--no-fund',
    `${name}@${version}`,
  ];
  if (!existsSync(path)) {
    // Two test files may want it at once, and neither must run a binary that is half written.
    mkdirSync(folder, { recursive: true });
    const aside = mkdtempSync(`${folder}-`);
    try {
      if (spawnSync('npm', install(aside), { cwd: aside }).status === 0)
        renameSync(join(aside, 'node_modules'), join(folder, 'node_modules'));
    } catch (error) {
      if (!existsSync(path)) throw error;
    } finally {
      rmSync(aside, { recursive: true, force: true });
    }
  }
  if (existsSync(path)) return { path, needed: {} };
  const advice = `needs: npm ${install(folder).join(' ')}`;
  if (process.env.CI === 'true') throw new Error(`This test ${advice}`);
  return { path, needed: { skip: advice } };
}
