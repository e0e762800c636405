import { spawnSync } from 'node:child_process';
import { accessSync, constants, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import semver from 'semver';

/** Options for a test that needs something from outside: it is skipped without it, or fails under CI. */
export function needs(present, debianPackage, command = `sudo apt-get install ${debianPackage}`) {
  if (present) return {};
  const advice = `needs: ${command}`;
  if (process.env.CI === 'true') throw new Error(`This test ${advice}`);
  return { skip: advice };
}

/** `REDIS_SERVER` and `NATS_SERVER` name a server's program. Redis's and Valkey's other programs lie beside it. */
function fromSetting(program) {
  const [, broker, part] = /^(redis|nats)-(\w+)$/.exec(program) ?? [];
  const server = broker && process.env[`${broker.toUpperCase()}_SERVER`];
  return server && resolve(server.replace(/server$/, part));
}

/** The full path of a program, by its setting or else on PATH, or `undefined`. */
export function which(program) {
  const [set, folders] = [fromSetting(program), [...process.env.PATH.split(delimiter), '/usr/sbin']];
  return (set ? [set] : folders.map((folder) => join(folder, program))).find((path) => {
    try {
      return accessSync(path, constants.X_OK) ?? true;
    } catch {
      return false;
    }
  });
}

export const needsProgram = (program, debianPackage = program) => needs(which(program), debianPackage);

/** For what an older server does not have. Valkey's numbers go on from Redis's. */
export function serverIsBefore(program, version) {
  const said = which(program) && spawnSync(which(program), ['--version'], { encoding: 'utf8' }).stdout;
  return Boolean(said) && semver.lt(/\bv=?(\d+\.\d+\.\d+)/.exec(said)[1], semver.coerce(version));
}

const atExit = [];
process.once('exit', () => atExit.forEach((step) => step()));
/** In place of a test, for a folder that a server uses until a later hook has killed it. */
export const AT_EXIT = { after: (step) => atExit.push(step) };

/** An empty folder that is removed after the test. */
export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), 'sv-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A fresh self-signed certificate for loopback. The test needs `needsProgram('openssl')`. */
export function certificate(t, name = 'localhost', hosts = 'DNS:localhost,IP:127.0.0.1,IP:::1') {
  const folder = scratch(t);
  const [keyFile, certFile] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const command = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2'.split(' ');
  const names = `subjectAltName=${hosts}`;
  spawnSync('openssl', [...command, '-subj', `/CN=${name}`, '-addext', names, '-keyout', keyFile, '-out', certFile]);
  return { key: readFileSync(keyFile), cert: readFileSync(certFile), keyFile, certFile };
}

/** A certificate for loopback that `ca` has signed. Deno's TLS does not let one be its own authority. */
export function signedBy(t, ca, name) {
  const own = certificate(t, name);
  const extensions = ['basicConstraints=CA:FALSE', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
  const signing = ['-key', own.keyFile, '-CA', ca.certFile, '-CAkey', ca.keyFile, '-out', own.certFile];
  spawnSync('openssl', [
    'req',
    '-x509',
    '-subj',
    `/CN=${name}`,
    ...signing,
    ...extensions.flatMap((e) => ['-addext', e]),
  ]);
  return { ...own, cert: readFileSync(own.certFile) };
}

/** Options for a test that takes too long for every run. */
export const long = process.env.LONG_TESTS ? {} : { skip: 'long: npm run soak:tests' };
