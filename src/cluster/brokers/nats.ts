import { type NodeConnectionOptions } from '@nats-io/transport-node';
import { demand, integer, is, shape } from '../../base/options.js';
import { brokerChecks, demandOptions, urlOf, type Broker, type BrokerOptions } from '../broker.js';
import { brokerConnection } from './nats/connection.js';
import type { Sightings } from './nats/leases.js';
import { areServers, clientSettings, configuredServers, optionWarnings } from './nats/options.js';
import { Servers } from './nats/servers.js';

/** What `nats` takes. The rest, such as `servers`, `token`, `authenticator` and `tls`, is as for the NATS client. */
export interface NatsOptions extends BrokerOptions, NodeConnectionOptions {
  /** `nats://` or `tls://`, with any user and password, or token. Default `nats://127.0.0.1:4222`. */
  url?: string;
  /** How many servers keep the leases, from 1 to 5. Default 3 on a cluster, and 1 on a single server. */
  replicas?: number;
}

const checkOptions = shape({
  ...brokerChecks,
  url: urlOf('nats', 'tls'),
  replicas: integer(1, 5),
  port: is('a port number', (value) => /^\d{1,5}$/.test(String(value)) && Number(value) <= 65_535),
  servers: is('host:port, a nats:// or tls:// URL, or a list of those', areServers),
});

/** A broker on NATS, with leases in JetStream KV. Needs `@nats-io/transport-node`. */
export function nats(options: NatsOptions = {}): Broker {
  demandOptions(options, 'nats');
  const { url, prefix, lease, replicas, servers, port } = options;
  demand(checkOptions, { url, prefix, lease, replicas, servers, port }, 'nats');
  const configured = configuredServers(options);
  const known = new Servers(configured, clientSettings(options));
  const warnings = optionWarnings(options);
  const sightings: Sightings = new Map();

  return {
    url: url !== undefined && !port ? url : configured[0]!.href,
    prefix,
    lease,
    async connect(listener) {
      for (const warning of warnings) listener.warn?.(warning);
      const dialled = await known.dial(listener.signal);
      return brokerConnection(dialled, listener, { replicas, inboxPrefix: options.inboxPrefix }, sightings);
    },
  };
}
