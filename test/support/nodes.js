// The releases of Node that sockvisor supports, from conda-forge.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './cli.js';
import { needs } from './programs.js';

const CACHE = join(ROOT, 'node_modules/.cache/nodejs');

/** The binary of that release, installed on first use, and the options for a test that needs it. */
export function nodeAt(version) {
  if (`${process.versions.node}.`.startsWith(`${version}.`)) return { path: process.execPath, needed: {} };
  const folder = join(CACHE, version);
  const path = join(folder, 'bin/node');
  const install = (prefix) => [
    'create',
    '-y',
    '-p',
    prefix,
    '--override-channels',
    '-c',
    'conda-forge',
    `nodejs=${version}`,
  ];
  if (!existsSync(path)) {
    // Two test files may want it at once, and neither must run a binary that is half written.
    const aside = `${folder}-${process.pid}`;
    mkdirSync(CACHE, { recursive: true });
    try {
      if (spawnSync('micromamba', install(aside)).status === 0) renameSync(aside, folder);
    } catch (error) {
      if (!existsSync(path)) throw error;
    } finally {
      rmSync(aside, { recursive: true, force: true });
    }
  }
  return { path, needed: needs(existsSync(path), undefined, `micromamba ${install(folder).join(' ')}`) };
}
