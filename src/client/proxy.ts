import type { Agent } from 'node:http';
import { getProxyForUrl } from 'proxy-from-env';
import type { DialOptions } from '../api/dial-options.js';

/** A ws URL is tunnelled like a wss one, so it takes the HTTPS proxy where there is no HTTP one (RFC 6455 §4.1). */
function proxyFromEnv({ protocol, hostname, port }: URL): string {
  const place = `${hostname}:${port || (protocol === 'wss:' ? 443 : 80)}`;
  return (protocol === 'ws:' && getProxyForUrl(`http://${place}`)) || getProxyForUrl(`https://${place}`);
}

/** The agent for one attempt, if it needs one. Aborting `signal` closes a tunnel that is still being dug. */
export async function agentFor(options: DialOptions, url: URL, signal: AbortSignal): Promise<Agent | undefined> {
  if (options.agent) return options.agent;
  const proxy = options.proxy === 'env' ? proxyFromEnv(url) : options.proxy;
  if (!proxy) return undefined;
  const { HttpsProxyAgent } = await import('https-proxy-agent');
  return new HttpsProxyAgent(proxy, { signal, ca: options.tls?.ca });
}
