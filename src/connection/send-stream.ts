import type { SendOptions } from '../public/conn.js';
import { demand, is } from '../base/options.js';
import { OutgoingStream, type StreamSource } from '../wire/link/outgoing-stream.js';
import type { Connection } from './connection.js';
import { isPayload } from './sender.js';

const checkSource = is('a stream or other iterable', (source) => {
  return Symbol.asyncIterator in Object(source) || (Symbol.iterator in Object(source) && !isPayload(source));
});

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
