import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { CallId, Failure } from '../base/calls.js';
import type { Message } from '../base/endpoint.js';
import type { Json } from '../base/to-plain.js';

/** What the app says unasked: a line to print, or a trace event as data. */
export type Notice = { line: string } | { event: Json };

/** A call or its answer on the socket, whose other end may be of another release. */
type Line = { id: CallId } & ({ command: string; args: unknown[] } | { result?: unknown; error?: Failure });

function toLine(message: Message | Notice): object {
  if ('method' in message) return { id: message.id, command: message.method, args: message.args };
  return 'failure' in message ? { id: message.id, error: message.failure } : message;
}

function fromLine(line: Line): Message {
  if ('command' in line) return { id: line.id, method: line.command, args: line.args };
  return { id: line.id, result: line.result, failure: line.error };
}

export const leftOut = (nodes: string[]): string => `Node ${nodes.join(', ')} does not answer, and is left out.`;

/** A console's socket carries one JSON value a line. Anything else ends it. Returns the function that sends. */
export function channel(
  socket: Socket,
  receive: (message: Message) => void,
  notice?: (notice: Notice) => void,
): (message: Message | Notice) => void {
  createInterface({ input: socket })
    .on('error', () => socket.destroy())
    .on('line', (text) => {
      try {
        const line = JSON.parse(text) as Line | Notice;
        if ('id' in line) receive(fromLine(line));
        else notice?.(line);
      } catch {
        socket.destroy();
      }
    });
  // readline would take these two for the end of a line.
  const escape = (separator: string): string => `\\u${separator.charCodeAt(0).toString(16)}`;
  return (message) => {
    if (socket.writable) socket.write(`${JSON.stringify(toLine(message)).replace(/[\u2028\u2029]/g, escape)}\n`);
  };
}
