import { demand, integer, is, listOf, object, oneOf, shape, type Checks } from '../../base/options.js';
import { closePayload, fitReason, legalCode, NO_STATUS } from '../close.js';
import { BINARY, CLOSE, CONTINUATION, FIN, frame, MAX_CONTROL_PAYLOAD, PING, PONG, TEXT } from '../frame.js';
import { bitOf, type Transform } from './extension.js';

/** A whole message, or a control frame. A Close frame with no code has the code 1005. */
export type Frame<Bytes = Buffer> =
  | { type: 'text'; data: string }
  | { type: 'binary' | 'ping' | 'pong'; data: Bytes }
  | { type: 'close'; code: number; reason: string };

/** Which end this is, and what its handshake agreed. An `Agreement` will do. */
export interface FramingOptions {
  role: 'client' | 'server';
  /** Applied in this order when sending, and in reverse when receiving. */
  transforms?: readonly Transform[];
  protocol?: string;
}

export const framingChecks: Checks<FramingOptions> = {
  role: oneOf('client', 'server'),
  transforms: listOf(object),
  protocol: is('a string', (value) => typeof value === 'string'),
};

const OPCODES = { text: TEXT, binary: BINARY, ping: PING, pong: PONG, close: CLOSE };
const checkData = is('a string or bytes', (data) => typeof data === 'string' || data instanceof Uint8Array);
const checkControl = is(`at most ${MAX_CONTROL_PAYLOAD} bytes`, (size) => Number(size) <= MAX_CONTROL_PAYLOAD);

function payloadOf(given: Frame<Uint8Array>): Buffer {
  if (given.type !== 'close') {
    demand(checkData, given.data, 'encode', 'data');
    return Buffer.from(given.data);
  }
  const { code, reason } = given;
  return closePayload({ code: code === NO_STATUS ? code : legalCode(code), reason: fitReason(reason ?? '') });
}

/** Turns the messages of one link into bytes, masked if it is a client's. */
export class Encoder {
  readonly #options: FramingOptions;

  constructor(options: FramingOptions) {
    demand(shape(framingChecks, ['role']), options, 'Encoder');
    this.#options = options;
  }

  /** One buffer for each frame on the wire. Control frames may be written between those of a message. */
  encode(given: Frame<Uint8Array>, { fragmentSize }: { fragmentSize?: number } = {}): Buffer[] {
    demand(oneOf(...Object.keys(OPCODES)), given?.type, 'encode', 'type');
    if (fragmentSize !== undefined) demand(integer(1), fragmentSize, 'encode', 'fragmentSize');
    let payload = payloadOf(given);
    let first = OPCODES[given.type];
    if (first >= CLOSE) {
      demand(checkControl, payload.length, 'encode', `a ${given.type}`);
      return [this.#frame(FIN | first, payload)];
    }
    for (const transform of this.#options.transforms ?? []) {
      const changed = transform.encode(payload);
      if (changed) [payload, first] = [Buffer.from(changed), first | bitOf(transform)];
    }
    const size = fragmentSize ?? Math.max(1, payload.length);
    const count = Math.max(1, Math.ceil(payload.length / size));
    return Array.from({ length: count }, (_, at) =>
      this.#frame(
        (at === count - 1 ? FIN : 0) | (at === 0 ? first : CONTINUATION),
        payload.subarray(at * size, (at + 1) * size),
      ),
    );
  }

  #frame(first: number, payload: Buffer): Buffer {
    return frame(first, payload, payload.length, this.#options.role === 'client', false).buffer;
  }
}
