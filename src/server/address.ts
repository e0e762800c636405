import type { Server as HttpServer } from 'node:http';
import { Server as TlsServer } from 'node:tls';
import type { ServerAddress } from '../public/server.js';

export function addressOf(http: HttpServer | undefined, path = '/'): ServerAddress | undefined {
  const bound = http?.address();
  if (!bound) return undefined;
  const scheme = http instanceof TlsServer ? 'wss' : 'ws';
  if (typeof bound === 'string')
    return { address: bound, port: 0, family: 'unix', url: `${scheme}://localhost${path}` };
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[bound.address] ?? bound.address;
  return { ...bound, url: `${scheme}://${host.includes(':') ? `[${host}]` : host}:${bound.port}${path}` };
}
