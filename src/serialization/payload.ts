// A message as bytes, for other nodes and for a journal. The forms' numbers are stored, so new ones go at the end.
import { isUtf8 } from 'node:buffer';
import { SharedMessage } from '../wire/message.js';
import { deserializeValue, serializeValue } from './portable.js';

export const [TEXT, BYTES, VALUE] = [0, 1, 2];

/** `boxed` is as for `serializeValue`. It throws for what cannot be copied. */
export function toPayload(data: unknown, how: { boxed: boolean }): [form: number, payload: string | Uint8Array] {
  if (data instanceof SharedMessage) return toPayload(data.data, how);
  // UTF-8 cannot hold half a surrogate pair.
  if (typeof data === 'string' && !/\p{Surrogate}/u.test(data)) return [TEXT, data];
  if (Buffer.isBuffer(data)) return [BYTES, data];
  return [VALUE, serializeValue(data, how)];
}

/** The result shares no memory with `payload`. */
export function fromPayload(form: number | undefined, payload: Buffer): unknown {
  if (form === TEXT && isUtf8(payload)) return payload.toString();
  if (form === BYTES) return Buffer.from(payload);
  if (form === VALUE) return deserializeValue(Buffer.from(payload));
  throw new TypeError('it is in no known form');
}
