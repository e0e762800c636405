// The brokers that sockvisor is tested with, unpacked into .servers/ so that the system stays as it is.
//
//   node scripts/servers.js install [name…]   Installs those, or all.
//   node scripts/servers.js newest            Installs the newest Redis and NATS that it can, and prints their settings.
//   node scripts/servers.js test [name…]      Installs those, or all, and runs the brokers' and stores' tests on each.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const CACHE = join(ROOT, '.servers');
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';
const TESTS = ['test/cluster', 'test/rooms/store-contract.test.js', 'test/rooms/journal-nodes.test.js'];

const run = (program, args, cwd) => execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' });

const fromConda = (program, version) => ({
  setting: 'REDIS_SERVER',
  program,
  install: (folder) =>
    run('micromamba', [
      'create',
      '-y',
      '-p',
      folder,
      '--override-channels',
      '-c',
      'conda-forge',
      `${program}=${version}`,
    ]),
});

/** With a list of sources and a state of its own. apt checks the suite's signature as it always does. */
const fromDebian = (suite) => ({
  setting: 'NATS_SERVER',
  program: 'nats-server',
  install(folder) {
    const sources = run('apt-get', ['indextargets', '--no-release-info', '--format', '$(REPO_URI)']);
    const mirror = sources.split('\n').find((uri) => /\/debian\/?$/.test(uri));
    if (!mirror) throw new Error("apt's sources have no mirror of Debian");
    const work = mkdtempSync(join(CACHE, 'apt-'));
    try {
      mkdirSync(join(work, 'lists/partial'), { recursive: true });
      writeFileSync(join(work, 'sources.list'), `deb [signed-by=${KEYRING}] ${mirror} ${suite} main\n`);
      const options = Object.entries({
        'Dir::Etc::SourceList': join(work, 'sources.list'),
        'Dir::Etc::SourceParts': '/dev/null',
        'Dir::State::Lists': join(work, 'lists'),
        'Dir::State::Status': '/dev/null',
        'Dir::Cache': work,
        'Acquire::Languages': 'none',
      }).flatMap((option) => ['-o', option.join('=')]);
      run('apt-get', [...options, '--error-on=any', 'update'], work);
      run('apt-get', [...options, 'download', 'nats-server'], work);
      run('dpkg', ['-x', readdirSync(work).find((name) => name.endsWith('.deb')), 'unpacked'], work);
      mkdirSync(join(folder, 'bin'), { recursive: true });
      renameSync(join(work, 'unpacked/usr/sbin/nats-server'), join(folder, 'bin/nats-server'));
    } finally {
      rmSync(work, { recursive: true, force: true });
    }
  },
});

/** Of each setting, the first that can be installed is the one that CI uses. */
const SERVERS = {
  'redis-8.8': fromConda('redis-server', '8.8'),
  'valkey-9.1': fromConda('valkey-server', '9.1'),
  'redis-6.2': fromConda('redis-server', '6.2'),
  'nats-sid': fromDebian('sid'),
  'nats-trixie': fromDebian('trixie'),
  'nats-bookworm': fromDebian('bookworm'),
};

/** The path of the server's program, or `undefined` after saying why it cannot be had. */
function installed(name) {
  const folder = join(CACHE, name);
  const path = join(folder, 'bin', SERVERS[name].program);
  try {
    mkdirSync(CACHE, { recursive: true });
    if (!existsSync(path)) SERVERS[name].install(folder);
    console.error(`${name}: ${run(path, ['--version']).trim()}`);
    return path;
  } catch (error) {
    rmSync(folder, { recursive: true, force: true });
    const why = error.code === 'ENOENT' && error.path ? `${error.path} is missing.` : error.message;
    console.error(`${name} could not be installed: ${why}`);
  }
}

const having = (setting, names) => names.filter((name) => SERVERS[name].setting === setting);
const SETTINGS = ['REDIS_SERVER', 'NATS_SERVER'];

const VERBS = {
  install: (names) => names.map(installed).every(Boolean),

  newest(names) {
    for (const setting of SETTINGS) {
      let path = process.env[setting];
      for (const name of having(setting, names)) path ||= installed(name);
      if (path) console.log(`${setting}=${path}`);
      else console.error(`${setting} is not set, so the tests use the server on PATH, which may be old.`);
    }
    return true;
  },

  /** Most files test both brokers, so each pass takes one server of each. */
  test(names) {
    const [redis, nats] = SETTINGS.map((setting) => having(setting, names));
    const passes = Array.from({ length: Math.max(redis.length, nats.length) }, (_, at) => [redis[at], nats[at]]);
    const failed = passes.filter((pair) => {
      const settings = pair.filter(Boolean).map((name) => [SERVERS[name].setting, installed(name)]);
      if (settings.some(([, path]) => !path)) return true;
      const env = { ...process.env, ...Object.fromEntries(settings) };
      return (
        spawnSync(process.execPath, ['scripts/test.js', '--timeout', '900', ...TESTS], {
          cwd: ROOT,
          env,
          stdio: 'inherit',
        }).status !== 0
      );
    });
    for (const pair of failed) console.error(`✖ ${pair.filter(Boolean).join(' with ')}`);
    return failed.length === 0;
  },
};

const [verb, ...names] = process.argv.slice(2);
if (!Object.hasOwn(VERBS, verb) || names.some((name) => !Object.hasOwn(SERVERS, name))) {
  throw new Error(`Give one of ${Object.keys(VERBS).join(', ')}, and any of ${Object.keys(SERVERS).join(', ')}.`);
}
process.exitCode = VERBS[verb](names.length > 0 ? names : Object.keys(SERVERS)) ? 0 : 1;
