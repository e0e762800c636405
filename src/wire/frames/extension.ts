import type { ExtensionParams } from '../negotiation.js';

/** What an agreed extension does to the messages of one link. */
export interface Transform {
  /** The reserved bit that marks its messages: RSV1, RSV2 or RSV3. */
  readonly rsv: 1 | 2 | 3;
  /** Returns `undefined` to leave this message as it is, and unmarked. */
  encode(payload: Buffer): Uint8Array | undefined;
  /** Gets marked messages only. It throws a RangeError past `maxSize`, and anything else for bad data. */
  decode(payload: Buffer, maxSize: number): Uint8Array;
}

/** An extension of the protocol (RFC 6455 §9). One value serves any number of handshakes. */
export interface Extension {
  readonly name: string;
  /** On a client: what to ask for. */
  offer(): ExtensionParams;
  /** On a server: the answer to an offer, or `undefined` to decline it. */
  accept(offer: ExtensionParams): { answer: ExtensionParams; transform: Transform } | undefined;
  /** On a client: takes the server's answer, or throws. */
  confirm(answer: ExtensionParams): Transform;
}

export const bitOf = ({ rsv }: Transform): number => 0x80 >> rsv;
