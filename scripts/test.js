// Runs the quick *.test.js files, or all under the paths given, each in a process of its own and the longest first.
// --all adds the slow files, and a second run of some others with the fast paths off. --rest runs only those additions.
// With --record, it saves how long each took. Those times only set the order, so they need not be kept up.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { REPEATED, SLOW, SOAK } from './slow-tests.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const DURATIONS = join(ROOT, 'scripts/test-durations.json');

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    // A file waits for about half of its time, so four keep two cores busy.
    concurrency: { type: 'string', default: '4' },
    timeout: { type: 'string', default: '240' },
    record: { type: 'boolean' },
    all: { type: 'boolean' },
    rest: { type: 'boolean' },
  },
});
const [concurrency, timeout] = ['concurrency', 'timeout'].map((name) => {
  if (/^[1-9]\d*$/.test(values[name])) return Number(values[name]);
  throw new Error(`--${name} must be a whole number above 0.`);
});

const durations = JSON.parse(readFileSync(DURATIONS, 'utf8'));
/** A file with no time may be the longest of all. */
const expected = (file) => durations[relative(ROOT, file)] ?? Number.MAX_SAFE_INTEGER;
const files = (positionals.length > 0 ? positionals : ['test'])
  .flatMap((root) =>
    statSync(root).isFile() ? root : readdirSync(root, { recursive: true }).map((f) => join(root, f)),
  )
  .filter((file) => file.endsWith('.test.js') && !file.includes('node_modules'))
  .sort()
  .sort((a, b) => expected(b) - expected(a));
if (files.length === 0) throw new Error('There is no *.test.js under those paths.');

const asked = positionals.length > 0;
const quick = (file) => asked || !SLOW.includes(file.replaceAll(sep, '/'));
const repeated = (file) => asked || (quick(file) && REPEATED.test(file.replaceAll(sep, '/')));
const more = values.all || values.rest;
const jobs = files
  .filter((file) => asked || !SOAK.includes(file.replaceAll(sep, '/')))
  .flatMap((file) => [
    ...((quick(file) ? !values.rest : more) ? [{ file }] : []),
    ...(more && repeated(file) ? [{ file, plain: true }] : []),
  ]);

function orElse(fallback, attempt) {
  try {
    return attempt();
  } catch {
    return fallback;
  }
}

/** Ends all that a file started. What left its process group, as tmux does, still has its folder in the environment. */
function clear({ child, folder }) {
  const escaped = orElse([], () => readdirSync('/proc')).filter(
    (pid) => /^\d+$/.test(pid) && orElse('', () => readFileSync(`/proc/${pid}/environ`, 'utf8')).includes(folder),
  );
  child.kill('SIGKILL');
  for (const pid of [-child.pid, ...escaped]) orElse(false, () => process.kill(Number(pid), 'SIGKILL'));
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}

const running = new Set();
process.on('exit', () => running.forEach(clear));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

const secondsSince = (time) => Math.round((performance.now() - time) / 1000);

async function run({ file, plain }) {
  const began = performance.now();
  // The name is short because the paths of Unix sockets in it have a limit.
  const folder = mkdtempSync(join(tmpdir(), 't'));
  // Not a pipe, which a process that is left behind would hold open.
  const log = join(folder, 'output');
  const descriptor = openSync(log, 'a');
  const child = spawn(process.execPath, ['--test-reporter=spec', file], {
    detached: true,
    stdio: ['ignore', descriptor, descriptor],
    // Colours would hide the totals.
    env: { ...process.env, TMPDIR: folder, FORCE_COLOR: undefined, ...(plain && { SOCKVISOR_NO_FAST_PATHS: '1' }) },
  });
  closeSync(descriptor);
  const started = { child, folder };
  running.add(started);
  const deadline = setTimeout(() => child.kill('SIGKILL'), timeout * 1000);
  const [code, signal] = await once(child, 'exit');
  clearTimeout(deadline);
  const output = readFileSync(log, 'utf8');
  const failure = child.killed ? `timed out after ${timeout} s` : failureOf(signal ?? code, output);
  clear(started);
  running.delete(started);
  return { file: plain ? `${file} without fast paths` : file, output, failure, seconds: secondsSince(began) };
}

const TOTAL = /^ℹ (tests|suites|pass|fail|cancelled|skipped|todo|duration_ms) ([\d.]+)\n/gm;
const withoutTotals = (output) => output.replace(TOTAL, '');
const count = (name, output) =>
  [...output.matchAll(TOTAL)].reduce((sum, [, each, number]) => sum + (each === name ? Number(number) : 0), 0);

function failureOf(exit, output) {
  if (exit !== 0) return `exited with ${exit}`;
  if (count('fail', output) + count('cancelled', output) > 0) return 'has tests that did not pass';
  // A skipped suite counts none of its tests.
  if (count('tests', output) + count('suites', output) === 0) return 'exited without a report of its tests';
}

const began = performance.now();
const results = [];
async function lane() {
  while (jobs.length > 0) {
    const result = await run(jobs.shift());
    results.push(result);
    console.log(`${result.failure ? '✖' : '▶'} ${result.file} (${result.seconds} s)\n${withoutTotals(result.output)}`);
  }
}
await Promise.all(Array.from({ length: concurrency }, lane));

if (values.record) {
  for (const { file, seconds } of results) durations[relative(ROOT, file)] = seconds;
  const existing = Object.entries(durations).filter(([file]) => orElse(false, () => statSync(join(ROOT, file))));
  writeFileSync(DURATIONS, `${JSON.stringify(Object.fromEntries(existing.sort()), null, 2)}\n`);
}

const failed = results.filter(({ failure }) => failure);
for (const { file, failure, output } of failed) {
  const details = output.split('✖ failing tests:')[1] ?? withoutTotals(output).split('\n').slice(-20).join('\n');
  console.log(`✖ ${file} ${failure}\n${details}`);
}
const all = results.map(({ output }) => output).join('\n');
for (const name of ['tests', 'pass', 'fail', 'cancelled', 'skipped', 'todo']) {
  console.log(`ℹ ${name} ${count(name, all)}`);
}
console.log(`ℹ ${results.length} files in ${secondsSince(began)} s, of which ${failed.length} failed`);
process.exitCode = failed.length > 0 ? 1 : 0;
