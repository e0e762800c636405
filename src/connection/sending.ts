// The less common ways to send, which `conn` and a ref share. `viaConn` says that the handler's own `conn` was used.
import { describe } from '../base/errors.js';
import { demand, is, listOf } from '../base/options.js';
import type { SendOptions } from '../public/conn.js';
import { MAX_CONTROL_PAYLOAD, PING, sizeOf, type Payload } from '../wire/frame.js';
import { OutgoingStream, type StreamSource } from '../wire/link/outgoing-stream.js';
import { isBinary } from '../wire/message.js';
import type { Connection } from './connection.js';

const isPayload = (value: unknown): boolean => typeof value === 'string' || value instanceof Uint8Array;
const checkParts = listOf(is('a string or bytes', isPayload));
const checkControl = is(
  `a string or bytes, of at most ${MAX_CONTROL_PAYLOAD} bytes`,
  (data) => isPayload(data) && sizeOf(data as Payload) <= MAX_CONTROL_PAYLOAD,
);
const checkSource = is('a stream or other iterable', (source) => {
  return Symbol.asyncIterator in Object(source) || (Symbol.iterator in Object(source) && !isPayload(source));
});

/** As one message: text if all are strings. */
export function sendParts(
  connection: Connection,
  parts: readonly Payload[],
  binary: boolean | undefined,
  viaConn: boolean,
): boolean {
  demand(checkParts, parts, connection.path, 'parts');
  const text = parts.length > 0 && parts.every((part) => typeof part === 'string');
  const payload = text ? parts.join('') : Buffer.concat(parts.map((p) => (typeof p === 'string' ? Buffer.from(p) : p)));
  return connection.transmit(payload, isBinary(payload, binary), viaConn);
}

export function sendControl(connection: Connection, opcode: number, data: Payload = '', isHeartbeat = false): boolean {
  demand(checkControl, data, connection.path, 'a ping or pong');
  if (!connection.connected || !connection.transport?.sendControl(opcode, data, isHeartbeat)) return false;
  connection.traceControl('out', opcode === PING ? 'ping' : 'pong', data);
  return true;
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
    if (connection) sendStream(connection, stream, viaConn);
    else stream.drop();
    // Not through an async function, whose own promise would reject unhandled.
    return stream.done;
  } catch (error) {
    stream?.drop();
    return Promise.reject(error);
  }
}

function sendStream(connection: Connection, stream: OutgoingStream, viaConn: boolean): void {
  if (connection.transport?.lacks) throw connection.unsupported(connection.transport.lacks.streams);
  stream.done.then(
    (sent) => sent && connection.onSent('', stream.size, stream.binary),
    (error) => connection.report({ type: 'warning', detail: `A stream's source failed: ${describe(error)}`, error }),
  );
  if (connection.connected && connection.transmitStream(stream, viaConn)) return;
  if (connection.connected) connection.dropped++;
  stream.drop();
}
