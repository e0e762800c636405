import type { Origins } from '../public/server.js';

function parse(url: string): URL | undefined {
  return URL.canParse(url) ? new URL(url) : undefined;
}

function hostOf(url: URL | undefined): string | undefined {
  const name = url?.hostname;
  return name !== undefined && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(name) ? 'localhost' : name;
}

function canonical(text: string): string {
  const url = text.includes('://') ? parse(text) : undefined;
  return (url ? `${url.protocol}//${hostOf(url)}:${url.port}` : text).toLowerCase();
}

/** Browsers send cookies with any page's WebSocket, so without this check any site could act as the user. */
export function originAllowed(allowed: Origins | undefined, from: string, host: string | undefined): boolean {
  if (allowed === '*') return true;
  if (typeof allowed === 'function') return allowed(from) === true;
  if (allowed) return allowed.some((each) => canonical(each) === canonical(from));
  const page = hostOf(parse(from));
  return Boolean(page) && page === hostOf(parse(`http://${host ?? ''}`));
}
