import type { SendOptions } from '../api/conn.js';
import { demand, is, listOf } from '../base/options.js';
import { MAX_CONTROL_PAYLOAD, sizeOf, type Payload } from '../wire/frame.js';
import { OutgoingStream, type StreamSource } from '../wire/link/outgoing-stream.js';
import type { Connection } from './connection.js';

const isPayload = (value: unknown): boolean => typeof value === 'string' || value instanceof Uint8Array;
export const checkParts = listOf(is('a string or bytes', isPayload));
export const checkControl = is(
  `a string or bytes, of at most ${MAX_CONTROL_PAYLOAD} bytes`,
  (data) => isPayload(data) && sizeOf(data as Payload) <= MAX_CONTROL_PAYLOAD,
);
const checkSource = is('a stream or other iterable', (source) => {
  return Symbol.asyncIterator in Object(source) || (Symbol.iterator in Object(source) && !isPayload(source));
});

/** The parts as one payload: text if all are strings. */
export function joinParts(parts: readonly Payload[]): Payload {
  const text = parts.length > 0 && parts.every((part) => typeof part === 'string');
  return text ? parts.join('') : Buffer.concat(parts.map((p) => (typeof p === 'string' ? Buffer.from(p) : p)));
}

/** Takes charge of a source, which is then read to its end or destroyed, even if there is no connection to find. */
export function sendStreamOn(
  find: () => Connection | undefined,
  source: StreamSource,
  options: SendOptions | undefined,
  { path, viaConn }: { path: string; viaConn: boolean },
): Promise<boolean> {
  let stream: OutgoingStream | undefined;
  try {
    demand(checkSource, source, path, 'the source');
    stream = new OutgoingStream(source, options?.binary ?? true);
    const connection = find();
    if (connection) connection.sendStream(stream, viaConn);
    else stream.drop();
    // Not through an async function, whose own promise would reject unhandled.
    return stream.done;
  } catch (error) {
    stream?.drop();
    return Promise.reject(error);
  }
}
