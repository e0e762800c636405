// After close(), TCP goes on sending what a socket was given, for minutes. That is right for a node that stops. But if
// the node has given the connection up, those bytes could arrive after what it has since sent on the next one.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { orNothing } from '../base/errors.js';
import { microtask } from '../base/turns.js';

/** The name of the reason with which a connection's signal aborts, if another connection is to follow. */
const GIVEN_UP = 'GivenUp';

export const givenUp = (): Error => Object.assign(new Error('the connection was given up'), { name: GIVEN_UP });

export const wasGivenUp = ({ reason }: AbortSignal): boolean => (reason as Error | undefined)?.name === GIVEN_UP;

/**
 * A reset discards what is unsent. Node must never be asked for one while the socket is being shut down: it then fails
 * to close the handle, and spins for good at the program's exit. TLS shuts its socket down unseen, so it gets none.
 */
function end(socket: Socket, signal: AbortSignal, isPlain: boolean): void {
  if (isPlain && wasGivenUp(signal) && socket.readyState === 'open') orNothing(() => socket.resetAndDestroy());
  socket.destroy();
}

interface Adoption<Client> {
  /** How many to take, where the library goes on to call the program's own code. */
  readonly most?: number;
  /** Whether it has connected without TLS. */
  isPlain(client: Client): boolean;
}

/** The sockets that a client library opens in `connect` end when `signal` aborts, with a reset if they were given up. */
export async function adoptingSockets<Client>(
  signal: AbortSignal,
  connect: () => Promise<Client>,
  { most = Infinity, isPlain }: Adoption<Client>,
): Promise<Client> {
  const ours = new AsyncLocalStorage<true>();
  let plain = false;
  function adopt(message: unknown): void {
    if (!ours.getStore() || most-- <= 0) return;
    const { socket } = message as { socket: Socket };
    if (signal.aborted) microtask(() => socket.destroy());
    else signal.addEventListener('abort', () => end(socket, signal, plain), { once: true });
  }
  subscribe('net.client.socket', adopt);
  try {
    const client = await ours.run(true, connect);
    plain = isPlain(client);
    return client;
  } finally {
    unsubscribe('net.client.socket', adopt);
    ours.disable();
  }
}
