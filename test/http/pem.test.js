import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import test from 'node:test';
import { client, server, start } from 'sockvisor';
import { assertHas, dial, echo, recorder, serve } from '../support/app.js';
import { workspace } from '../support/cli.js';
import { connect } from '../support/peers.js';
import { certificate, needsProgram } from '../support/programs.js';

const needsOpenssl = needsProgram('openssl');
const utf16 = (pem) => Buffer.from(`\ufeff${pem}`, 'utf16le');
const locked = (key, type = 'pkcs8') =>
  createPrivateKey(key).export({ type, format: 'pem', cipher: 'aes-128-cbc', passphrase: 'sesame' });
const archiveOf = ({ keyFile, certFile }) =>
  execFileSync('openssl', ['pkcs12', '-export', '-inkey', keyFile, '-in', certFile, '-passout', 'pass:sesame']);
const serving = (tls) => server({ id: 's', port: 0, handler: {}, tls });
const dialling = (tls) => client({ id: 'c', url: 'wss://127.0.0.1:1', handler: {}, tls });
const failureOf = (spec) =>
  start(spec, { logger: false }).then(
    (app) => app.stop(),
    (error) => error,
  );

test(
  'an unusable key or certificate fails the start of either end, naming the option and the remedy',
  needsOpenssl,
  async (t) => {
    const own = certificate(t);
    const { key, cert, keyFile, certFile } = own;
    const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const cases = [
      [{ cert: utf16(cert) }, /tls\.cert is UTF-16 text\. Save the file as UTF-8/],
      [{ key: utf16(key).swap16().toString() }, /tls\.key is UTF-16/],
      [{ cert: new X509Certificate(cert).raw }, /tls\.cert is binary.*openssl x509 -inform der/],
      [{ key: createPrivateKey(key).export({ type: 'pkcs8', format: 'der' }) }, /tls\.key is binary.*openssl pkey/],
      [{ cert: Buffer.alloc(0) }, /tls\.cert is empty/],
      [{ key: '' }, /tls\.key is empty/],
      [{ key: keyFile, cert: certFile }, /tls\.cert looks like a path.*readFileSync/],
      [{ ca: [certFile], requestCert: true }, /tls\.ca looks like a path/],
      [{ key: Promise.resolve(key) }, /tls\.key must be the private key as PEM/],
      [{ key: cert, cert: key }, /tls\.key holds the certificate, and tls\.cert the key\. Swap them/],
      [{ key: certificate(t).key }, /tls\.key is not the key of tls\.cert/],
      [{ key: rsa.privateKey.export({ type: 'pkcs8', format: 'pem' }) }, /tls\.key is not the key of tls\.cert/],
      [{ key: rsa.publicKey.export({ type: 'spki', format: 'pem' }) }, /tls\.key holds .* PUBLIC KEY/],
      [{ key: locked(key) }, /tls\.key is encrypted\. Add tls\.passphrase/],
      [{ key: locked(key, 'sec1'), passphrase: 'wrong' }, /tls\.key is encrypted\. Correct tls\.passphrase/],
      [{ key: `${key}`.replaceAll('\n', '\\n') }, /tls\.key has "\\n" where/],
      [{ key: `${key}`.replaceAll('\n', ' ') }, /tls\.key has lost its line breaks/],
      [{ key: key.toString('base64') }, /tls\.key is PEM inside base64/],
      [{ cert: cert.subarray(0, 200) }, /tls\.cert is cut short/],
      [{ cert: `${cert}${cert.subarray(0, 200)}` }, /tls\.key and tls\.cert cannot be used/],
      [{ key: undefined, cert: undefined, pfx: 'own.pfx' }, /tls\.pfx cannot be read.*readFileSync/],
      [{ key: undefined, cert: undefined, pfx: archiveOf(own) }, /tls\.pfx is encrypted.*tls\.passphrase/],
    ];
    for (const [tls, message] of cases) {
      // To a client an empty key is one left out.
      for (const end of tls.key === '' ? [serving] : [serving, dialling]) {
        const error = await failureOf(end({ key, cert, ...tls }));
        assertHas(error, { code: 'INVALID_SPEC', message });
        assert.ok(!error.message.includes(`${key}`.split('\n')[1]));
      }
    }
    assertHas(await failureOf(serving({ cert })), { message: /tls\.key is missing/ });
    assertHas(await failureOf(serving({ keyFile, certFile })), { message: /tls\.keyFile is not an option/ });
  },
);

test('every form that Node takes still serves', needsOpenssl, async (t) => {
  const own = certificate(t);
  const { key, cert } = own;
  for (const tls of [
    { key: `\ufeff${key}`, cert: `\ufeff${cert}`.replaceAll('\n', '\r\n') },
    { key: `${cert}${key}`, cert: `A comment\n${key}${cert}` },
    { key: [{ pem: locked(key), passphrase: 'sesame' }], cert: [new Uint8Array(cert)] },
    { key: locked(key), passphrase: 'sesame', cert, ca: '' },
    { key, cert, passphrase: null, crl: '', minVersion: '', ciphers: false },
    { pfx: archiveOf(own), passphrase: 'sesame', key: '', cert: '' },
  ]) {
    const { url } = await serve(t, echo, { tls });
    assert.equal(await (await connect(t, url, { ca: cert })).ask('hi'), 'hi');
    await (await dial(t, url, {}, { tls: { key: '', cert: '', ca: ['unreadable', cert] } })).ref.opened();
  }
});

test('a tls function and setCertificate get the same diagnosis', needsOpenssl, async (t) => {
  const { key, cert, certFile } = certificate(t);
  const { url, ref } = await serve(t, echo, { tls: { key, cert } });
  assert.throws(() => ref.setCertificate({ key, cert: utf16(cert) }), /keeps its certificate: cert is UTF-16/);
  const failures = recorder();
  await dial(t, url, { retry: (_, failure) => (failures.push(failure), false) }, { tls: () => ({ ca: certFile }) });
  assertHas(await failures.next(), { cause: 'options', error: { message: /tls\.ca looks like a path/ } });
});

test('the command line names the flag and the file', needsOpenssl, async (t) => {
  const { key, cert } = certificate(t);
  const { cli } = workspace(t, { key, cert, wide: utf16(cert), locked: locked(key) });
  for (const [certFile, keyFile, err] of [
    ['wide', 'key', /^--tls-cert wide is UTF-16/],
    ['key', 'cert', /^--tls-key cert holds the certificate, and --tls-cert key the key/],
    ['cert', 'locked', /^--tls-key locked is encrypted\. Decrypt it/],
    ['cert', `${key}`, /^--tls-key takes the path of a file, not PEM\. Save that to a file\.$/],
  ]) {
    assertHas(await cli(['run', 'echo', `--tls-cert=${certFile}`, `--tls-key=${keyFile}`]), { code: 1, err });
  }
});
