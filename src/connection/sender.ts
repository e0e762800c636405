import type { SendOptions } from '../public/conn.js';
import type { Handler } from '../public/handler.js';
import { describe, SockvisorError } from '../base/errors.js';
import { demand, is, listOf } from '../base/options.js';
import { nextTurn } from '../base/turns.js';
import { warnUnlessOptions } from '../handler/extra-argument.js';
import { HandlerProcess } from '../handler/handler-process.js';
import { encode, rawCodec, type Codec } from '../wire/codec.js';
import { MAX_CONTROL_HEADER, MAX_CONTROL_PAYLOAD, PING, sizeOf, type Payload } from '../wire/frame.js';
import { Waiting } from '../wire/link/entries.js';
import type { Link } from '../wire/link/link.js';
import type { OutgoingStream } from '../wire/link/outgoing-stream.js';
import type { SendQueue } from '../wire/link/send-queue.js';
import { isBinary, SharedMessage, type Encoded } from '../wire/message.js';
import type { Exchange } from './requests.js';

export const isPayload = (value: unknown): boolean => typeof value === 'string' || value instanceof Uint8Array;
const checkParts = listOf(is('a string or bytes', isPayload));
const checkControl = is(
  `a string or bytes, of at most ${MAX_CONTROL_PAYLOAD} bytes`,
  (data) => isPayload(data) && sizeOf(data as Payload) <= MAX_CONTROL_PAYLOAD,
);

/** The parts as one payload: text if all are strings. */
function joinParts(parts: readonly Payload[]): Payload {
  const text = parts.length > 0 && parts.every((part) => typeof part === 'string');
  return text ? parts.join('') : Buffer.concat(parts.map((p) => (typeof p === 'string' ? Buffer.from(p) : p)));
}

/** The sending half of a connection. Whatever is sent, and by whom, is encoded here and goes into one queue. */
export abstract class Sender extends HandlerProcess<Handler> {
  abstract readonly queue: SendQueue;
  /** The latest link, which may have closed. */
  link: Link | undefined = undefined;
  bytesOut = 0;
  dropped = 0;

  get connected(): boolean {
    return this.link !== undefined && this.link.closing === undefined;
  }

  get codec(): Codec {
    return this.handler.codec ?? rawCodec;
  }

  /** `viaConn` says that the handler's own `conn` was used, rather than a ref or a room. */
  send(data: unknown, options: SendOptions | undefined, viaConn: boolean): boolean {
    if (options !== undefined) warnUnlessOptions(this, 'send', options);
    const payload = this.encode(data);
    const binary = options?.binary;
    return this.transmit(payload, isBinary(payload, binary), viaConn, this.sharedOf(data, binary));
  }

  sendParts(parts: readonly Payload[], binary: boolean | undefined, viaConn: boolean): boolean {
    demand(checkParts, parts, this.path, 'parts');
    const payload = joinParts(parts);
    return this.transmit(payload, isBinary(payload, binary), viaConn);
  }

  deliver(message: SharedMessage): boolean | SockvisorError {
    const encoded = message.encodedBy(this.codec);
    return encoded instanceof SockvisorError ? encoded : this.transmit(encoded.payload, encoded.binary, false, encoded);
  }

  sendStream(stream: OutgoingStream, viaConn: boolean): void {
    stream.done.then(
      (sent) => sent && this.countOut('', stream.size, stream.binary),
      (error) => this.report({ type: 'warning', detail: `A stream's source failed: ${describe(error)}`, error }),
    );
    if (this.connected && this.enqueueStream(stream, viaConn)) return;
    if (this.connected) this.dropped++;
    stream.drop();
  }

  control(opcode: number, data: Payload = ''): boolean {
    demand(checkControl, data, this.path, 'a ping or pong');
    const { link } = this;
    if (!link || !this.connected || !link.writer.admit(sizeOf(data) + MAX_CONTROL_HEADER)) return false;
    this.sendControl(link, opcode, data);
    return true;
  }

  drained(viaConn: boolean): Promise<boolean> {
    return this.link?.writer.drained(this.gateFor(viaConn)) ?? nextTurn(false);
  }

  /** Unsent bytes. A client's `open` is told only of those that can leave while it runs. */
  buffered(viaConn: boolean): number {
    return this.queue.sizeBefore(this.gateFor(viaConn)) + (this.link?.writer.outlet.inFlight ?? 0);
  }

  /** Gives a message to the link's writer. */
  write(payload: Payload, binary: boolean, shared?: Encoded, exchange?: Exchange, gate?: Waiting): boolean {
    const { link } = this;
    if (link === undefined || link.closing !== undefined) return false;
    if (exchange) exchange.stage = 'sent';
    const size = shared === undefined ? sizeOf(payload) : shared.size;
    const accepted = link.writer.send(payload, size, binary, shared, gate);
    if (accepted) this.countOut(payload, size, binary);
    else if (!link.closing && !shared?.replayable) this.dropped++;
    return accepted;
  }

  countOut(data: Payload, size: number, binary: boolean): void {
    this.messagesOut++;
    this.bytesOut += size;
    if (this.watchers) this.emit({ type: 'out', frame: binary ? 'binary' : 'text', size, data });
  }

  encode(data: unknown): Payload {
    if (!(data instanceof SharedMessage)) return encode(this.codec, data);
    const encoded = data.encodedBy(this.codec);
    if (encoded instanceof SockvisorError) throw encoded;
    return encoded.payload;
  }

  /** Where a message is on its way out. A client may hold it back. */
  protected transmit(
    payload: Payload,
    binary: boolean,
    _viaConn: boolean,
    shared?: Encoded,
    exchange?: Exchange,
  ): boolean {
    return this.write(payload, binary, shared, exchange);
  }

  protected enqueueStream(stream: OutgoingStream, _viaConn: boolean): boolean {
    return (this.link as Link).writer.enqueue(new Waiting({ kind: 'stream', stream }));
  }

  /** What a client's `open` sends goes before this. */
  protected gateFor(_viaConn: boolean): Waiting | undefined {
    return undefined;
  }

  protected sendControl(link: Link, opcode: number, data: Payload): void {
    if (opcode === PING) link.ping(data);
    else link.writer.control(opcode, data);
    if (this.watchers) this.emit({ type: 'out', frame: opcode === PING ? 'ping' : 'pong', size: sizeOf(data), data });
  }

  private sharedOf(data: unknown, binary: boolean | undefined): Encoded | undefined {
    return data instanceof SharedMessage && binary === undefined ? (data.encodedBy(this.codec) as Encoded) : undefined;
  }
}
