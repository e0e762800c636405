import { server, supervisor, type ServerOptions, type SupervisorSpec } from 'sockvisor';

/** Sends every message back to its sender. */
export function echo(address: Pick<ServerOptions, 'port' | 'host' | 'tls'> = {}): SupervisorSpec {
  return supervisor({
    id: 'app',
    children: [
      server({
        id: 'echo',
        name: 'echo',
        port: 3000,
        ...address,
        handler: { message: (conn, data) => void conn.send(data) },
      }),
    ],
  });
}
