import { wasGivenUp } from '../../given-up.js';
import { askIfAllowed, type Client } from './client.js';

const MAX_REMEMBERED = 256;

interface Connection {
  readonly server: string;
  /** For CLIENT KILL. A server that has restarted gives an id out again, so the address is needed too. */
  readonly filters: string[];
}

/**
 * The connections that a node has given up, and that Redis may still have. A reset does not reach the bytes that a proxy
 * holds, so the next connection to that server has it close them, before anything else is sent.
 */
export class Abandoned {
  private readonly connections = new Set<Connection>();

  /** `client` takes the place of those to the same server, and joins them if `signal` gives it up. */
  async replaceWith(client: Client, server: string, signal: AbortSignal): Promise<void> {
    const { connections } = this;
    for (const old of [...connections].filter((each) => each.server === server)) {
      await askIfAllowed(client, 'CLIENT', 'KILL', ...old.filters);
      connections.delete(old);
    }
    // The clients of a Unix socket share one address, with port 0.
    const [, id, address] =
      /\bid=(\d+) addr=(\S+:[1-9]\d*) /.exec(String(await askIfAllowed(client, 'CLIENT', 'INFO'))) ?? [];
    if (id === undefined || address === undefined) return;
    signal.addEventListener('abort', () => {
      if (!wasGivenUp(signal)) return;
      connections.add({ server, filters: ['ID', id, 'ADDR', address] });
      for (const oldest of connections) if (connections.size > MAX_REMEMBERED) connections.delete(oldest);
    });
  }
}
