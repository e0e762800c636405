// Runs every *.test.js under test/, or under the paths given. Node 20's runner has no globs.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const roots = process.argv.length > 2 ? process.argv.slice(2) : ['test'];
const files = roots
  .flatMap((root) =>
    statSync(root).isFile() ? root : readdirSync(root, { recursive: true }).map((f) => join(root, f)),
  )
  .filter((file) => file.endsWith('.test.js'))
  .sort();

const flags = ['--test', '--test-reporter=spec', '--test-concurrency=3', '--test-timeout=240000'];
process.exit(spawnSync(process.execPath, [...flags, ...files], { stdio: 'inherit' }).status ?? 1);
