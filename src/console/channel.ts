import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { ErrorCode } from '../base/errors.js';
import type { Json } from '../base/to-plain.js';

/** From a terminal to the app. */
export interface Ask {
  id: number;
  command: string;
  args: unknown[];
}

/** What the app says unasked: a line to print, or a trace event as data. */
export type Notice = { line: string } | { event: Json };

/** From the app to a terminal. */
export type Answer =
  { id: number; result?: unknown } | { id: number; error: { code: ErrorCode; message: string } } | Notice;

export const leftOut = (nodes: string[]): string => `Node ${nodes.join(', ')} does not answer, and is left out.`;

/** A console's socket carries one JSON value a line. Anything else ends it. */
export function channel<In, Out>(socket: Socket, receive: (message: In) => void): (message: Out) => void {
  createInterface({ input: socket })
    .on('error', () => socket.destroy())
    .on('line', (line) => {
      try {
        receive(JSON.parse(line) as In);
      } catch {
        socket.destroy();
      }
    });
  // readline would take these two for the end of a line.
  const escape = (separator: string): string => `\\u${separator.charCodeAt(0).toString(16)}`;
  return (message) => {
    if (socket.writable) socket.write(`${JSON.stringify(message).replace(/[\u2028\u2029]/g, escape)}\n`);
  };
}
