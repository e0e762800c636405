import { STATUS_CODES } from 'node:http';
import { printable } from '../base/printable.js';
import { HIDDEN, hideSecrets } from '../base/secrets.js';
import type { Destination } from './destination.js';
import type { Refusal } from './dial-error.js';

const NAMES_A_SECRET = /auth|cookie|key|token|secret|pass|sig|cred|session|jwt/i;
/** Anything this long is taken for a token, whatever it is called. */
const TOKEN_LENGTH = 20;

/** The secrets that a request carried, in each form that a service might quote, longest first. */
function credentialsOf({ url, headers, protocols }: Destination): string[] {
  const rawQuery = url.search
    .slice(1)
    .split('&')
    .map((pair) => /^([^=]*)=?(.*)/.exec(pair)?.slice(1) ?? []);
  const parts = Object.entries(headers).flatMap(([name, values]) =>
    [values].flat().flatMap((value) => {
      const login = /^basic +(\S+)/i.exec(value)?.[1];
      const password =
        login &&
        Buffer.from(login, 'base64')
          .toString()
          .replace(/^[^:]*:/, '');
      const words = /^cookie$/i.test(name)
        ? value.split(';').map((pair) => pair.replace(/^[^=]*=/, ''))
        : [value.replace(/^\w+ +/, '')];
      return [...words, password ?? ''].map((word) => [name, word]);
    }),
  );
  const named = [...rawQuery, ...url.searchParams, ...parts, ...protocols.map((each) => [each, each])];
  return named
    .flatMap(([name = '', value = '']) => (value.length >= (NAMES_A_SECRET.test(name) ? 4 : TOKEN_LENGTH) ? value : []))
    .sort((a, b) => b.length - a.length);
}

/** A service's own words for its refusal, fit for a log: it may well quote the token that it refuses. */
export function reasonIn({ status, statusText, headers, body }: Refusal, from: Destination): string {
  const text = headers['content-type']?.includes('html')
    ? body.replace(/<(style|script)[^]*?(<\/\1>|$)|<[^>]*>/gi, ' ')
    : body;
  const version = headers['sec-websocket-version'];
  const said = [
    statusText !== STATUS_CODES[status] && statusText,
    headers['www-authenticate'] ?? headers['proxy-authenticate'],
    version && `it wants Sec-WebSocket-Version ${version}`,
    text.replace(/\s+/g, ' ').trim(),
  ];
  const hidden = credentialsOf(from).reduce(
    (rest, secret) => rest.replaceAll(secret, HIDDEN),
    said.filter(Boolean).join('; '),
  );
  return printable(hideSecrets(hidden).slice(0, 300));
}
