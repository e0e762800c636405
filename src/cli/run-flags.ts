import type { AppOptions } from '../app/options.js';
import { SockvisorError } from '../base/errors.js';
import { demand } from '../base/options.js';
import { urlOf, type Broker } from '../cluster/broker.js';
import type { TreeFlags } from './trees.js';

export interface RunFlags extends TreeFlags {
  app?: string;
  watch?: boolean;
  nodes?: number;
  killAfter?: number;
  broker?: string;
  brokerPrefix?: string;
  nodeName?: string;
  prompt: boolean;
  contain: boolean;
  stallAfter: number;
  logLevel?: string;
}

export async function appOptionsOf(flags: RunFlags): Promise<AppOptions> {
  return {
    broker: flags.broker ? await brokerAt(flags.broker, flags.brokerPrefix || undefined) : undefined,
    nodeName: flags.nodeName || undefined,
    contain: flags.contain,
    stallAfter: flags.stallAfter || Infinity,
  };
}

/** The adapter that a URL's scheme names. */
async function brokerAt(url: string, prefix: string | undefined): Promise<Broker> {
  demand(urlOf('redis', 'rediss', 'nats', 'tls'), url, 'sockvisor run', '--broker');
  const isRedis = url.startsWith('redis');
  try {
    const adapter = isRedis
      ? (await import('../cluster/brokers/redis.js')).redis
      : (await import('../cluster/brokers/nats.js')).nats;
    return adapter({ url, prefix });
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    const packages = isRedis ? 'redis' : '@nats-io/transport-node@3.3';
    throw new SockvisorError('MISSING_DEPENDENCY', `--broker needs its client. Run: npm install ${packages}`, {
      cause,
    });
  }
}
