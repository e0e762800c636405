// What an entry holds, and what followers get for it. A body is one byte for the form, and then the payload.
import type { JournalMessage } from '../../public/self.js';
import { describe, SockvisorError } from '../../base/errors.js';
import { recordFor, type Codec } from '../../wire/codec.js';
import { SharedMessage } from '../../wire/message.js';
import { fromPayload, toPayload } from '../../serialization/payload.js';
import { cursorOf, type Entry, type Position } from './entry.js';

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

/** One position of a room as followers get it, encoded once for each codec. */
export class Item extends SharedMessage {
  declare readonly data: JournalMessage;

  private constructor(
    readonly position: Position,
    /** The tag that a follower must have reached to take it. */
    readonly previous: string,
    record: JournalMessage,
    life: 'this turn' | 'lasting',
    private readonly body?: Buffer,
  ) {
    super(record, life === 'lasting');
  }

  /** A body that this release cannot read is a gap too. */
  static of(room: string, { body, previous, ...position }: Entry, life: 'this turn' | 'lasting'): Item {
    try {
      return new Item(
        position,
        previous,
        { room, cursor: cursorOf(position), data: fromPayload(body[0], body.subarray(1)) },
        life,
        body,
      );
    } catch {
      return Item.gap(room, previous, position);
    }
  }

  static gap(room: string, previous: string, position: Position): Item {
    return new Item(position, previous, { room, cursor: cursorOf(position), gap: true }, 'lasting');
  }

  /** For a handler, which may change it. */
  copy(): JournalMessage {
    const { data: record, body } = this;
    if (!body || record.gap || typeof record.data !== 'object') return { ...record };
    return { ...record, data: fromPayload(body[0], body.subarray(1)) };
  }

  protected override get replayable(): boolean {
    return true;
  }

  protected override valueFor(codec: Codec): unknown {
    return recordFor(codec, this.data);
  }
}
