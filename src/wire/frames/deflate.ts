import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { demand } from '../../base/options.js';
import {
  checkCompression,
  compressionOf,
  deflateNegotiator,
  type Compression,
  type CompressionOptions,
  type DeflateTerms,
} from '../deflate.js';
import type { Extension, Transform } from './extension.js';

/** The end of every flush, which the sender leaves off (RFC 7692 §7.2.1). */
const TAIL = Buffer.from([0x00, 0x00, 0xff, 0xff]);
const finishFlush = constants.Z_SYNC_FLUSH;

/** One direction's sliding window. zlib's synchronous calls keep none, but take one as a dictionary. */
class Window {
  readonly windowBits: number;
  dictionary: Buffer | undefined;

  constructor(
    bits: number | true | undefined,
    private readonly fresh: boolean | undefined,
  ) {
    this.windowBits = typeof bits === 'number' ? bits : 15;
  }

  slide(plain: Buffer): void {
    const size = 2 ** this.windowBits;
    if (this.fresh || plain.length === 0) return;
    this.dictionary = Buffer.concat([this.dictionary ?? Buffer.alloc(0), plain.subarray(-size)]).subarray(-size);
  }
}

function transformOf({ params, options, isServer }: DeflateTerms): Transform {
  const server = new Window(params.server_max_window_bits, params.server_no_context_takeover);
  const client = new Window(params.client_max_window_bits, params.client_no_context_takeover);
  const [own, peer] = isServer ? [server, client] : [client, server];
  return {
    rsv: 1,
    encode(payload) {
      // zlib cannot compress with a window of 8 bits, which a peer may ask for.
      if (payload.length === 0 || payload.length < options.threshold || own.windowBits < 9) return undefined;
      const { windowBits, dictionary } = own;
      const data = deflateRawSync(payload, { level: options.level, windowBits, dictionary, finishFlush });
      own.slide(payload);
      return data.subarray(0, -TAIL.length);
    },
    decode(payload, maxOutputLength) {
      const { dictionary } = peer;
      const data = inflateRawSync(Buffer.concat([payload, TAIL]), { dictionary, finishFlush, maxOutputLength });
      peer.slide(data);
      return data;
    },
  };
}

/** permessage-deflate (RFC 7692), as an extension. */
export function deflate(options: CompressionOptions = {}): Extension {
  demand(checkCompression, options, 'deflate');
  const { name, offer, accept, confirm } = deflateNegotiator(compressionOf(options) as Compression);
  return {
    name,
    offer,
    accept(params) {
      const accepted = accept(params);
      return accepted && { answer: accepted.answer, transform: transformOf(accepted.transform) };
    },
    confirm: (answer) => transformOf(confirm(answer)),
  };
}
