import { server, supervisor, type SupervisorSpec } from 'sockvisor';
import { listenOn, type Address } from './address.js';

/** Sends every message back to its sender. The server is named `echo`. */
export function echo(address: Address = {}): SupervisorSpec {
  return supervisor({
    id: 'app',
    children: [
      server({
        id: 'echo',
        name: 'echo',
        ...listenOn(address),
        handler: { message: (conn, data) => void conn.send(data) },
      }),
    ],
  });
}
