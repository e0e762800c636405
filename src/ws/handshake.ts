import type { Duplex } from 'node:stream';
import { describe } from '../base/errors.js';
import { runAs, type Owner } from '../base/owners.js';
import { dropSoon, lastResponse, PLAIN_TEXT, type HttpAnswer } from '../http/head.js';
import type { WsServer } from './ws-server.js';

/** Sockets that ws has answered with 101. */
export const upgraded = new WeakSet<Duplex>();

export function refuse(socket: Duplex, answer: HttpAnswer): void {
  dropSoon(socket.on('error', () => {}));
  if (socket.writable) socket.end(lastResponse(answer, PLAIN_TEXT).response, () => socket.destroy());
}

/** Owns the work of `verifyClient`, `handleProtocols` and the handshake's listeners. If that fails, the peer gets 500. */
export class Handshake implements Owner {
  readonly path: string;
  readonly tracked: boolean;

  constructor(
    private readonly server: WsServer,
    private readonly socket: Duplex,
  ) {
    ({ path: this.path, tracked: this.tracked } = server.hookOwner);
  }

  run(step: () => void): void {
    try {
      runAs(this, step);
    } catch (error) {
      if (describe(error).startsWith('server.handleUpgrade() was called more than once')) throw error;
      this.strayed(error);
    }
  }

  strayed(error: unknown): void {
    if (upgraded.has(this.socket) || !this.socket.writable) return this.server.hookOwner.strayed(error);
    this.server.report({ type: 'crash', error, lastMessage: 'a handshake', state: null });
    refuse(this.socket, { status: 500 });
  }
}
