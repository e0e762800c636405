export const HIDDEN = '***';

const URL_IN_TEXT = /\b(?:wss?|https?|rediss?|nats|tls):\/\/[^\s"<>]+/gi;
const SECRET_HEADER = /^(?:(?:proxy-)?authorization|(?:set-)?cookie|x-api-key)$/i;

/** A URL, or the path of a request, without its credentials and query values. It need not be valid. */
export function hideUrlSecrets(url: string): string {
  if (!/[@?#]/.test(url)) return url;
  const [address = '', ...query] = url.replace(/\/\/[^/]*@/, `//${HIDDEN}@`).split(/[?#]/);
  if (query.length === 0) return address;
  const pairs = query.join('&').split('&');
  return `${address}?${pairs.map((pair) => pair.slice(0, pair.search(/=[^=]/) + 1) + HIDDEN).join('&')}`;
}

/** The text, with the secrets of every URL in it hidden. */
export function hideSecrets(text: string): string {
  return text.includes('://') ? text.replace(URL_IN_TEXT, hideUrlSecrets) : text;
}

export function isSecretHeader(name: string): boolean {
  return SECRET_HEADER.test(name);
}
