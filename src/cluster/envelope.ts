// What nodes say to each other. During a rolling deploy two releases read each other's, so the layout is fixed:
// "sv1", the sender's id (16 bytes), the verb (1), the payload's form (1), the note's length (4), note, payload.
import { createHash } from 'node:crypto';
import { describe, SockvisorError } from '../base/errors.js';
import { fromPayload, toPayload } from '../serialization/payload.js';

/** New verbs go at the end. */
const VERBS = ['send', 'close', 'replace', 'cast', 'call', 'status', 'reply', 'fail'] as const;
export type Verb = (typeof VERBS)[number];

export interface Envelope {
  readonly node: string;
  readonly verb: Verb;
  /** What the verb needs beside the data: a connection to pass over, or a call's number. */
  readonly note: string;
  readonly data: unknown;
}

/** Begins the note of a question whether a global child runs, and of its answer. */
export const WATCH_NOTE = 'watch ';

/** Whether it is the nodes' own traffic, which is in none of the app's counts. */
export const isWatch = (verb: Verb, note: string): boolean =>
  (verb === 'status' || verb === 'reply' || verb === 'fail') && note.startsWith(WATCH_NOTE);

const MAGIC = 'sv1';
const HEADER = 25;

/** A name as one part of a channel. Any that is not plain is hashed, so no broker finds a wildcard in it. */
export function token(name: string): string {
  if (/^[a-z\d][\w-]{0,63}$/i.test(name)) return name;
  return `_${createHash('sha256').update(name, 'utf16le').digest('base64url')}`;
}

function payloadOf(data: unknown, verb: Verb): [form: number, payload: string | Uint8Array] {
  try {
    return toPayload(data, { boxed: verb === 'send' });
  } catch (cause) {
    const message = `The message cannot go to other nodes: ${describe(cause)}. Send plain data.`;
    throw new SockvisorError('ENCODE_FAILED', message, { cause });
  }
}

export function encodeEnvelope({ node, verb, note, data }: Envelope): Buffer {
  const [form, payload] = payloadOf(data, verb);
  const start = HEADER + Buffer.byteLength(note);
  const bytes = Buffer.allocUnsafe(start + Buffer.byteLength(payload));
  bytes.write(MAGIC + node, 'latin1');
  bytes[19] = VERBS.indexOf(verb);
  bytes[20] = form;
  bytes.writeUInt32BE(start - HEADER, 21);
  if (note) bytes.write(note, HEADER);
  if (typeof payload === 'string') bytes.write(payload, start);
  else bytes.set(payload, start);
  return bytes;
}

/** Throws on anything that `encodeEnvelope` did not make. Gives `undefined` for what this node sent itself. */
export function decodeEnvelope(received: Uint8Array, self: string): Envelope | undefined {
  const bytes = Buffer.from(received.buffer, received.byteOffset, received.length);
  const head = bytes.toString('latin1', 0, 19);
  if (head === MAGIC + self) return undefined;
  const [verb, start] = [VERBS[bytes[19] ?? -1], HEADER + bytes.readUInt32BE(21)];
  if (!/^sv1[\da-f]{16}$/.test(head) || !verb || start > bytes.length) throw new TypeError('it is not an envelope');
  const data = fromPayload(bytes[20], bytes.subarray(start));
  return { node: head.slice(MAGIC.length), verb, note: bytes.toString('utf8', HEADER, start), data };
}
