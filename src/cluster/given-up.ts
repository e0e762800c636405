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

/** A reset discards what is unsent. Only a plain TCP socket has one, and only while it is open both ways. */
function end(socket: Socket, signal: AbortSignal): void {
  if (wasGivenUp(signal) && socket.readyState === 'open') orNothing(() => socket.resetAndDestroy());
  socket.destroy();
}

/**
 * The sockets that a client library opens in `connect` end when `signal` aborts, with a reset if they were given up.
 * It takes only the first `most`, where the library goes on to call the program's own code.
 */
export async function adoptingSockets<Result>(
  signal: AbortSignal,
  connect: () => Promise<Result>,
  most = Infinity,
): Promise<Result> {
  const ours = new AsyncLocalStorage<true>();
  function adopt(message: unknown): void {
    if (!ours.getStore() || most-- <= 0) return;
    const { socket } = message as { socket: Socket };
    if (signal.aborted) microtask(() => socket.destroy());
    else signal.addEventListener('abort', () => end(socket, signal), { once: true });
  }
  subscribe('net.client.socket', adopt);
  try {
    return await ours.run(true, connect);
  } finally {
    unsubscribe('net.client.socket', adopt);
    ours.disable();
  }
}
