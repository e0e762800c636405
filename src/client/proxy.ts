import type { Agent } from 'node:http';
import { getProxyForUrl } from 'proxy-from-env';
import dependencies from '../base/dependencies.cjs';
import type { DialOptions } from '../public/dial-options.js';
import { takeBasic, type Destination } from './destination.js';
import { DialError } from './dial-error.js';

/** A ws URL is tunnelled like a wss one, so it takes the HTTPS proxy where there is no HTTP one (RFC 6455 §4.1). */
function proxyFromEnv({ protocol, hostname, port }: URL): string {
  const place = `${hostname}:${port || (protocol === 'wss:' ? 443 : 80)}`;
  return (protocol === 'ws:' && getProxyForUrl(`http://${place}`)) || getProxyForUrl(`https://${place}`);
}

/** proxy-from-env takes `HTTPS_PROXY=host:port` for a proxy that speaks TLS. curl and the rest take it for plain HTTP. */
function withScheme(proxy: string): string {
  const bare = proxy.replace(/^https:\/\//, '');
  const given = Object.entries(process.env).some(
    ([name, value]) => /^(https|all)_proxy$/i.test(name) && value === bare,
  );
  return given && bare !== proxy ? `http://${bare}` : proxy;
}

/** The proxy for one attempt, if it has one. */
export function proxyFor({ proxy }: DialOptions, url: URL): URL | undefined {
  const chosen = proxy === 'env' ? withScheme(proxyFromEnv(url)) : proxy && String(proxy);
  if (!chosen) return undefined;
  if (/^https?:\/\//i.test(chosen) && URL.canParse(chosen)) return new URL(chosen);
  const message =
    'the proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY must be an http or https URL, with any /, ? or # in its password percent-encoded';
  throw new DialError('proxy', message);
}

/** Aborting `signal` closes a tunnel that is still being dug. */
export function tunnelAgent(proxy: URL, { net }: DialOptions, { tls }: Destination, signal: AbortSignal): Agent {
  const { HttpsProxyAgent } = dependencies.proxyAgent;
  const basic = takeBasic(proxy);
  const { localAddress } = net ?? {};
  return new HttpsProxyAgent(proxy, {
    signal,
    localAddress,
    ca: tls.ca,
    headers: basic ? { 'Proxy-Authorization': basic } : {},
  });
}
