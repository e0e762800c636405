export const HIDDEN = '***';

/** It ends where the next of a list begins. */
const URL_IN_TEXT = /(?<=[a-z\d]):\/\/(?:(?![,;][a-z][a-z\d+.-]{0,30}:\/\/)[^\s"<>])+/gi;
const HEADER_NAMES = String.raw`(?:proxy-)?authorization|(?:set-)?cookie2?|api-?key|x-[\w-]{0,40}(?:key|token|secret|signature)`;
const SECRET_HEADER = new RegExp(`^(?:${HEADER_NAMES})$`, 'i');
/** A header as HTTP writes it, at the start of a line, or as JSON does. */
const HEADER_IN_TEXT = new RegExp(
  String.raw`(^(?:${HEADER_NAMES}): ?)[^\r\n]+|("(?:${HEADER_NAMES})" ?: ?\[?")[^"]+`,
  'gim',
);
const FIELD_NAMES = String.raw`pass(?:word|wd|phrase)|(?:api|private|secret(?:_?access)?)[_-]?key|(?:access|refresh|auth|id)[_-]?token|client[_-]?secret`;
const SECRET_FIELD = new RegExp(String.raw`^(?:[\w-]*[_-]pass(?:word|wd|phrase)|${FIELD_NAMES})$`, 'i');
const SECRET_IF_THROWN = /^(?:auth|pass|pwd|bearer|jwt|credentials?|access[_-]?key|[\w-]*(?:token|secret|password))$/i;
/** In JSON, in a form or a connection string, and a scheme's credentials however the header around them is written. */
const FIELD_IN_TEXT = new RegExp(
  [
    String.raw`("(?:${FIELD_NAMES})" ?: ?")(?:[^"\\]|\\.)+`,
    String.raw`(\b(?:${FIELD_NAMES})=)[^\s&;"']+`,
    String.raw`(authorization\W{1,6}(?:bearer|basic|token) )[^\s"',]+`,
  ].join('|'),
  'gi',
);

/** A URL, or the path of a request, without its credentials and query values. It need not be valid. */
export function hideUrlSecrets(url: string): string {
  if (!/[@?#;]|\/\/[^/]*:/.test(url)) return url;
  const [address = '', ...query] = url
    // The first form is a password with both an at sign and a slash in it.
    .replace(/\/\/(?:[^/:@]*:[^/@]*@[^?#]*|[^/]*)@/, `//${HIDDEN}@`)
    // What follows a colon here, and is no port, is a password with a slash in it, or one that has been cut short.
    .replace(
      /^([^/]*\/\/)[^/:@[]*:(?![\d:]*(?:[/?#;,'`)\]]|\.?$))(?:.*@|[^/]*$)/,
      (all, start: string) => start + HIDDEN + (all.endsWith('@') ? '@' : ''),
    )
    .replace(/(;(?:password|pwd)=)[^;]*/gi, `$1${HIDDEN}`)
    .split(/[?#]/);
  if (query.length === 0) return address;
  const pairs = query.join('&').split('&');
  return `${address}?${pairs.map((pair) => pair.slice(0, pair.search(/=[^=]/) + 1) + HIDDEN).join('&')}`;
}

/** The text, with the secrets of every URL, header and well-known field in it hidden. */
export function hideSecrets(text: string): string {
  if (!/[:=,]/.test(text)) return text;
  return text
    .replace(URL_IN_TEXT, hideUrlSecrets)
    .replace(HEADER_IN_TEXT, `$1$2${HIDDEN}`)
    .replace(FIELD_IN_TEXT, `$1$2$3${HIDDEN}`);
}

/** The start of a text, without its secrets. They are hidden first, since half a URL may not look like one. */
export function excerpt(text: string, length: number): string {
  const read = text.slice(0, length + 2000);
  const hidden = hideSecrets(read);
  const more = Math.max(0, hidden.length - length) + text.length - read.length;
  return more > 0 ? `${hidden.slice(0, length)}[${more} more]` : hidden;
}

export function isSecretHeader(name: string): boolean {
  return name.length < 100 && SECRET_HEADER.test(name);
}

export function isSecretField(name: string, thrown: boolean): boolean {
  return name.length < 100 && (SECRET_FIELD.test(name) || (thrown && SECRET_IF_THROWN.test(name)));
}
