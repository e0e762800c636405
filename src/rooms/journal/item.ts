// What an entry holds, and what followers get for it. A body is one byte for the form, and then the payload.
import { immediate } from '../../base/turns.js';
import type { JournalMessage } from '../../public/self.js';
import { describe, orNothing, SockvisorError } from '../../base/errors.js';
import { recordFor, type Codec } from '../../wire/codec.js';
import { SharedMessage } from '../../wire/message.js';
import { BYTES, fromPayload, toPayload } from '../../serialization/payload.js';
import { cursorOf, MAX_HEAD, type Entry, type Position } from './entry.js';

/** Stands for messages that were published and could not be kept. */
export const GAP = Buffer.of(0xff);

export function bodyOf(data: unknown): Buffer {
  try {
    const [form, payload] = toPayload(data, { boxed: false });
    return Buffer.concat([Buffer.of(form), typeof payload === 'string' ? Buffer.from(payload) : payload]);
  } catch (cause) {
    throw new SockvisorError('ENCODE_FAILED', `The message cannot be kept: ${describe(cause)}. Send plain data.`, {
      cause,
    });
  }
}

/** A copy of what `bodyOf` was given. It throws for a body that this release cannot read. */
export const dataOf = (body: Buffer): unknown => fromPayload(body[0], body.subarray(1));

/** From this size, the followers of one entry share its strings. */
const MIN_SHARED_BYTES = 1024;
let latest: { body: Buffer; data: unknown } | undefined;

/** Throws at anything but arrays and plain objects. */
function copyOfPlain(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOfPlain);
  if (Object.getPrototypeOf(value) !== Object.prototype) throw new TypeError('it is not plain');
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, copyOfPlain(field)]));
}

/** `dataOf`, but thousands of handlers that each wait with the same entry do not each hold its text. */
function sharingText(body: Buffer): unknown {
  if (body.length < MIN_SHARED_BYTES || body[0] === BYTES) return dataOf(body);
  if (!latest) immediate(() => (latest = undefined));
  const { data } = (latest = latest?.body === body ? latest : { body, data: dataOf(body) });
  return orNothing(() => copyOfPlain(data)) ?? dataOf(body);
}

/** An item for sockets, encoded once for each codec. */
class ItemMessage extends SharedMessage {
  declare readonly data: Item;

  protected override get replayable(): boolean {
    return true;
  }

  protected override valueFor(codec: Codec): unknown {
    return recordFor(codec, this.data.data);
  }
}

/** One position of a room as followers get it. It holds only bytes, since a decoded value may be many times as large. */
export class Item {
  readonly size: number;
  private shared: SharedMessage | undefined = undefined;

  private constructor(
    readonly room: string,
    readonly position: Position,
    /** The tag that a follower must have reached to take it. */
    readonly previous: string,
    private body: Buffer | undefined,
    private readonly lasting: boolean,
  ) {
    this.size = body?.length ?? 0;
    if (lasting) this.keep();
  }

  static of(room: string, { body, previous, offset, tag, origin }: Entry, life: 'this turn' | 'lasting'): Item {
    return new Item(room, { offset, tag, origin }, previous, body[0] === GAP[0] ? undefined : body, life === 'lasting');
  }

  static gap(room: string, previous: string, position: Position): Item {
    return new Item(room, position, previous, undefined, true);
  }

  get gap(): boolean {
    return this.body === undefined;
  }

  /** New each time, since a handler may change it. A body that this release cannot read becomes a gap. */
  get data(): JournalMessage {
    const { room, body } = this;
    const cursor = cursorOf(this.position);
    try {
      if (body) return { room, cursor, data: sharingText(body) };
    } catch {
      this.body = undefined;
    }
    return { room, cursor, gap: true };
  }

  get message(): SharedMessage {
    return (this.shared ??= new ItemMessage(this, this.lasting));
  }

  /** It will outlast this turn, so it must not keep alive all that was read from the broker with it. */
  keep(): void {
    const { body } = this;
    if (body && body.buffer.byteLength > body.length + MAX_HEAD)
      (this.body = Buffer.allocUnsafeSlow(body.length)).set(body);
  }
}
