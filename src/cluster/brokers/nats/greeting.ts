import { connect } from 'node:net';
import { schedule } from '../../../base/clock.js';

const GREETING_TIMEOUT_MS = 250;
const MAX_LENGTH = 65_536;

/** Whether the server took the connection, and then hung up on the client's first words. */
export function wasCutOff(error: unknown): boolean {
  return !error || /^(EPIPE|ECONNRESET|ERR_SSL_)/.test(String((error as { code?: unknown }).code));
}

/**
 * The -ERR, if any, that a server sends right after its INFO. A full server does that and hangs up,
 * and the client then reports its own failed write or TLS handshake. So this only listens.
 */
export function errorInGreeting({ hostname, port }: URL, signal: AbortSignal): Promise<string | undefined> {
  return new Promise((resolve) => {
    let said = '';
    const socket = connect({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port), signal });
    const cancel = schedule(GREETING_TIMEOUT_MS, () => socket.destroy());
    socket.setEncoding('latin1');
    socket.on('data', (text: string) => void ((said += text).length > MAX_LENGTH && socket.destroy()));
    socket.on('error', () => {});
    socket.on('close', () => {
      cancel();
      resolve(/^-ERR '(.*)'/m.exec(said)?.[1]);
    });
  });
}
