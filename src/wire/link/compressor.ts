import { promisify } from 'node:util';
import { constants, deflateRaw } from 'node:zlib';
import type { Compression, DeflateTerms } from '../deflate.js';
import { BINARY, COMPRESSED, FIN, frame, TEXT, type Span } from '../frame.js';
import type { Encoded } from '../message.js';
import { PerMessageDeflate, type WsDeflate } from '../ws-internals.js';

const deflateOnce = promisify(deflateRaw);

/** The compression of one link, off the event loop. */
export class Compressor {
  readonly engine: WsDeflate;
  readonly options: Compression;
  private readonly isServer: boolean;

  constructor({ options, isServer, params }: DeflateTerms, maxPayload: number) {
    this.options = options;
    this.isServer = isServer;
    this.engine = new PerMessageDeflate({ isServer, maxPayload, zlibDeflateOptions: { level: options.level } });
    this.engine.params = params;
  }

  /** The message as one compressed frame. Call it for one message at a time, in the order of sending. */
  compress(message: Encoded): Promise<Span> {
    const { params } = this.engine;
    const first = FIN | COMPRESSED | (message.binary ? BINARY : TEXT);
    if (this.isServer && params.server_no_context_takeover) {
      const { level } = this.options;
      const windowBits = params.server_max_window_bits ?? 15;
      const key = level * 16 + windowBits;
      const shared =
        (message.compressed ??= new Map<number, Promise<Span>>()).get(key) ??
        // The flush ends in four bytes that the receiver puts back (RFC 7692 §7.2.1).
        deflateOnce(message.payload, { level, windowBits, finishFlush: constants.Z_SYNC_FLUSH }).then((data) =>
          frame(first, data.subarray(0, -4), data.length - 4, false, false),
        );
      message.compressed.set(key, shared);
      return shared;
    }
    return new Promise((resolve, reject) => {
      const { payload } = message;
      this.engine.compress(typeof payload === 'string' ? Buffer.from(payload) : payload, true, (error, data) =>
        error ? reject(error) : resolve(frame(first, data, data.length, !this.isServer)),
      );
    });
  }
}
