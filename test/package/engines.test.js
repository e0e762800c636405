import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'node:test';
import semver from 'semver';
import { ROOT } from '../support/cli.js';

const read = (file) => JSON.parse(readFileSync(join(ROOT, file), 'utf8'));
const LOWEST = semver.minVersion(read('package.json').engines.node);

for (const lockfile of ['package-lock.json', 'bench/package-lock.json', 'test/tools/package-lock.json']) {
  test(`every package in ${lockfile} accepts the lowest Node that is supported`, () => {
    const refusing = Object.entries(read(lockfile).packages)
      .filter(([, { engines }]) => !semver.satisfies(LOWEST, engines?.node ?? '*'))
      .map(([path, { version, engines }]) => `${path} ${version} needs Node ${engines.node}`);
    assert.deepEqual(refusing, []);
  });
}
