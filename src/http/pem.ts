// OpenSSL says "no start line" of nearly every mistake in a key or certificate, and of some says nothing at all.
// No message here quotes a value, which may be a key.
import { createPrivateKey, X509Certificate, type KeyObject } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { describe, orNothing } from '../base/errors.js';

/** What the user calls each part: an option, or a flag with its file. Without `passphrase`, none can be given. */
export interface PemNames {
  readonly key: string;
  readonly cert: string;
  readonly passphrase?: string;
}

type Kind = 'private key' | 'certificate';

const BEGIN = '-----BEGIN ';
const LABELS: Record<Kind, RegExp> = { 'private key': /PRIVATE KEY$/, certificate: /CERTIFICATE$/ };
const FROM_DER: Record<Kind, string> = { 'private key': 'pkey', certificate: 'x509' };
const MISNAMED = /^((cert|key)_?(file|path)(_?name)?|certificate|crt|privateKey)$/i;
const DER_SEQUENCE = 0x30;

function bytesOf(value: unknown): Buffer | undefined {
  if (typeof value === 'string') return Buffer.from(value);
  return ArrayBuffer.isView(value) ? Buffer.from(value.buffer, value.byteOffset, value.byteLength) : undefined;
}

const labelsIn = (text: string): string[] =>
  Array.from(text.matchAll(/-----BEGIN ([A-Z\d ]{1,40})-----/g), ([, label = '']) => label);

function whyNotPem(bytes: Buffer, kind: Kind): string {
  const text = bytes.toString().trim();
  if (text === '') return `is empty. Give it the ${kind}, as PEM.`;
  if (text.replaceAll('\0', '').includes(BEGIN)) return 'is UTF-16 text. Save the file as UTF-8.';
  if (bytes[0] === DER_SEQUENCE && text.includes('\ufffd')) {
    return `is binary, DER or PKCS #12, not PEM. Convert it with "openssl ${FROM_DER[kind]} -inform der" or "openssl pkcs12".`;
  }
  if (Buffer.from(text, 'base64').includes(BEGIN)) return 'is PEM inside base64. Decode it first.';
  if (text.length < 1024 && /^[^\n]*[./\\][^\n]*$/.test(text) && !/^[\w+/]{100,}=*$/.test(text)) {
    return "looks like a path. Give the file's contents, as from readFileSync(path).";
  }
  return `is not PEM. It must have the ${kind} between a "-----BEGIN" line and an "-----END" line.`;
}

/** The rest of a sentence about a value that did not parse. */
function whyUnreadable(value: unknown, kind: Kind): string {
  const bytes = bytesOf(value);
  if (!bytes) return `must be the ${kind} as PEM, in a string or a Buffer. Read its file with readFileSync.`;
  const text = bytes.toString();
  if (!text.includes(BEGIN)) return whyNotPem(bytes, kind);
  const labels = labelsIn(text);
  if (labels.length > 0 && !labels.some((label) => LABELS[kind].test(label))) {
    return `holds a PEM block of the type ${labels[0]}. Give it the ${kind}.`;
  }
  if (labels.includes('OPENSSH PRIVATE KEY'))
    return 'is an SSH key. Give it the key that the certificate was made for.';
  if (text.includes('\\n')) return 'has "\\n" where its line breaks should be. Replace each with a line break.';
  if (text.includes('\ufeff')) return 'has a byte-order mark. Save the file as UTF-8 without one.';
  if (!/^-----BEGIN [^-]+-----\s*$/m.test(text)) return 'has lost its line breaks, or is indented. Restore its lines.';
  return `is cut short or damaged. Copy the ${kind} again, whole.`;
}

function readCertificate(value: unknown): X509Certificate | undefined {
  const bytes = bytesOf(value);
  // X509Certificate would take DER too, which TLS does not.
  return bytes?.includes(BEGIN) ? orNothing(() => new X509Certificate(bytes)) : undefined;
}

function readKey(value: unknown, passphrase: string | undefined): KeyObject | undefined {
  const key = bytesOf(value);
  return key && orNothing(() => createPrivateKey({ key, passphrase: passphrase || undefined }));
}

function keyProblem(value: unknown, passphrase: string | undefined, names: PemNames): string {
  if (!/^(-----BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED)/m.test(String(bytesOf(value)))) {
    return `${names.key} ${whyUnreadable(value, 'private key')}`;
  }
  if (!names.passphrase) return `${names.key} is encrypted. Decrypt it with "openssl pkey".`;
  return `${names.key} is encrypted. ${passphrase ? 'Correct' : 'Add'} ${names.passphrase}.`;
}

const listed = (value: unknown): unknown[] => [value ?? []].flat();

/** What is wrong with a key and its certificate, as a sentence. Either may be a list, as Node allows. */
export function pairProblem({ key, cert, passphrase }: SecureContextOptions, names: PemNames): string | undefined {
  const holds = (value: unknown, kind: Kind): boolean =>
    labelsIn(String(bytesOf(value))).some((label) => LABELS[kind].test(label));
  if (!holds(key, 'private key') && holds(key, 'certificate') && holds(cert, 'private key')) {
    return `${names.key} holds the certificate, and ${names.cert} the key. Swap them.`;
  }
  const certificates: X509Certificate[] = [];
  for (const each of listed(cert)) {
    const certificate = readCertificate(each);
    if (!certificate) return `${names.cert} ${whyUnreadable(each, 'certificate')}`;
    certificates.push(certificate);
  }
  const keys: KeyObject[] = [];
  for (const each of listed(key)) {
    const { pem = each, passphrase: secret = passphrase } = Object(each) as { pem?: unknown; passphrase?: string };
    const read = readKey(pem, secret);
    if (!read) return keyProblem(pem, secret, names);
    keys.push(read);
  }
  if (keys.length === 0 || certificates.length === 0) return undefined;
  if (certificates.some((certificate) => keys.some((each) => certificate.checkPrivateKey(each)))) return undefined;
  return `${names.key} is not the key of ${names.cert}. Use the pair made together, with your own certificate first in a chain.`;
}

/** Node passes over an authority that it cannot read, so one that it can is enough. */
function authorityProblem(ca: unknown, name: string): string | undefined {
  const authorities = listed(ca || undefined);
  if (authorities.length === 0 || authorities.some(readCertificate)) return undefined;
  return `${name} ${whyUnreadable(authorities[0], 'certificate')}`;
}

/** Whatever else OpenSSL would refuse: an archive, a later link of a chain, a key that is too weak. */
function contextProblem(tls: SecureContextOptions, name: (option: string) => string): string | undefined {
  try {
    // As a server does, which takes an empty option for one left out.
    createSecureContext(Object.fromEntries(Object.entries(tls).filter(([, value]) => value)));
    return undefined;
  } catch (error) {
    const reason = describe(error).replace(/^error:.*:/, '');
    if (!tls.pfx || /cipher|curve|protocol|version/i.test(reason))
      return `${tls.pfx ? name('pfx') : `${name('key')} and ${name('cert')}`} cannot be used with these TLS options (${reason}).`;
    if (/mac verify/i.test(reason)) return `${name('pfx')} is encrypted. Give the right ${name('passphrase')}.`;
    return `${name('pfx')} cannot be read (${reason}). Give the bytes of a PKCS #12 file, as from readFileSync(path).`;
  }
}

/** The options that say whether an end verifies its peer, and so needs its `ca`. */
type Verifying = { requestCert?: boolean; rejectUnauthorized?: boolean };

/** What is wrong with the keys and certificates in one end's TLS options, which the user calls `name`. */
export function tlsProblem(
  tls: SecureContextOptions & Verifying & { secureContext?: unknown; SNICallback?: unknown },
  end: 'server' | 'client',
  name: string,
): string | undefined {
  if (end === 'client' && tls.secureContext) return undefined;
  const named = (option: string): string => (name ? `${name}.${option}` : option);
  const names = { key: named('key'), cert: named('cert'), passphrase: named('passphrase') };
  const verifies = (end === 'client' || tls.requestCert) && tls.rejectUnauthorized !== false;
  const untrusting = verifies ? authorityProblem(tls.ca, named('ca')) : undefined;
  // To Node an empty string is an option left out, which is harmless where the end can do without the pair.
  const optional = end === 'client' || Boolean(tls.pfx || tls.SNICallback);
  const given = optional ? { ...tls, key: tls.key || undefined, cert: tls.cert || undefined } : tls;
  const problem = pairProblem(given, names) ?? untrusting;
  if (problem) return problem;
  const misnamed = !optional && !tls.key && Object.keys(tls).find((option) => MISNAMED.test(option));
  if (misnamed)
    return `${named(misnamed)} is not an option. Give the files' contents as ${names.key} and ${names.cert}.`;
  if (!optional && !tls.key !== !tls.cert && !tls.privateKeyEngine) {
    return `${tls.key ? names.cert : names.key} is missing. TLS needs a certificate and its key.`;
  }
  return tls.pfx || tls.key ? contextProblem(tls, named) : undefined;
}
