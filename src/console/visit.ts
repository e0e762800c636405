import type { Socket } from 'node:net';
import { Calls } from '../base/calls.js';
import { Endpoint } from '../base/endpoint.js';
import { channel, type Notice } from './channel.js';

/** A terminal that is this far behind is sent nothing more until it catches up. */
export const MAX_UNREAD = 256 * 1024;

/** The way back to one terminal. */
export interface Line {
  notify(notice: Notice): void;
  readonly behind: boolean;
  /** Aborts when the terminal leaves. */
  readonly signal: AbortSignal;
}

/** One that leads to the terminal's own socket. */
export interface SocketLine extends Line {
  /** Resolves once it is not behind, or has left. */
  caughtUp(): Promise<void>;
}

/** Makes what answers one terminal: an object whose methods are the commands. */
export type OpenSession = (line: SocketLine) => object;

/** Answers a terminal for as long as it stays. */
export function receiveVisit(socket: Socket, open: OpenSession): void {
  const left = new AbortController();
  const waiting = new Calls();
  const send = channel(socket, (message) => endpoint.receive(message));
  const session = open({
    notify: send,
    signal: left.signal,
    get behind() {
      return socket.writableLength > MAX_UNREAD;
    },
    caughtUp: async () => void (socket.writableNeedDrain && (await waiting.wait(() => {}))),
  });
  const endpoint: Endpoint<object> = new Endpoint(send, session);
  socket.resume().on('drain', () => waiting.resolve());
  socket.on('close', () => (left.abort(), waiting.resolve()));
}
