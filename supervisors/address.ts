import type { ServerOptions } from 'sockvisor';

/** Where a ready-made tree listens: by default on 127.0.0.1:3000, without TLS. */
export type Address = Pick<ServerOptions, 'port' | 'host' | 'tls'>;

/** Keeps an option that it doesn't know, so that `start` can name a misspelt one. */
export function listenOn({ port = 3000, ...rest }: Address): Address & Pick<ServerOptions, 'ready'> {
  return { port, ready: '/ready', ...rest };
}
