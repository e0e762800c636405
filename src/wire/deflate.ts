import { promisify } from 'node:util';
import { constants, deflateRaw } from 'node:zlib';
import { boolean, integer, or, shape, withDefaults, type Checks } from '../base/options.js';
import { BINARY, COMPRESSED, FIN, frame, TEXT, type Span } from './frame.js';
import type { Encoded } from './message.js';
import { DEFLATE, extension, PerMessageDeflate, type ExtensionParams, type WsDeflate } from './ws-internals.js';

/** permessage-deflate (RFC 7692). It is used only if the peer agrees. */
export interface CompressionOptions {
  /** zlib's level, 0 to 9. Default 6. */
  level?: number;
  /** Smaller messages go uncompressed. Default 1024. */
  threshold?: number;
  /** The window, 9 to 15, that this end uses and asks of the peer. Default 15. */
  windowBits?: number;
  /** `false` compresses each message on its own, so a broadcast is compressed once for all. Default `true`. */
  contextTakeover?: boolean;
}

export const checkCompression = or(
  shape({
    level: integer(0, 9),
    threshold: integer(0),
    windowBits: integer(9, 15),
    contextTakeover: boolean,
  } satisfies Checks<CompressionOptions>),
  true,
  false,
);

export type Compression = Required<CompressionOptions>;

export function compressionOf(option: CompressionOptions | boolean | undefined): Compression | undefined {
  if (!option) return undefined;
  const defaults = { level: 6, threshold: 1024, windowBits: 15, contextTakeover: true };
  return withDefaults(defaults, option === true ? {} : option);
}

const deflateOnce = promisify(deflateRaw);

/** The compression of one link. */
export class Deflate {
  readonly engine: WsDeflate;

  private constructor(
    readonly options: Compression,
    private readonly isServer: boolean,
    maxPayload: number,
    wishes: object,
  ) {
    this.engine = new PerMessageDeflate({
      isServer,
      maxPayload,
      zlibDeflateOptions: { level: options.level },
      ...wishes,
    });
  }

  /** A client's side, before the server has answered. */
  static offer(options: Compression, maxMessageSize: number): Deflate {
    const fresh = options.contextTakeover ? undefined : true;
    return new Deflate(options, false, maxMessageSize, {
      serverNoContextTakeover: fresh,
      clientNoContextTakeover: fresh,
      serverMaxWindowBits: options.windowBits < 15 ? options.windowBits : undefined,
    });
  }

  /** A server's side, for the first offer that it can take. A bad offer is declined (RFC 7692 §7). */
  static accept(options: Compression, maxMessageSize: number, header: string): Deflate | undefined {
    const fresh = options.contextTakeover ? undefined : true;
    const narrow = (asked: ExtensionParams[string] | undefined): number | undefined =>
      options.windowBits < 15
        ? Math.min(options.windowBits, typeof asked?.[0] === 'string' ? Number(asked[0]) : 15)
        : undefined;
    for (const offer of extension.parse(header)[DEFLATE] ?? []) {
      const deflate = new Deflate(options, true, maxMessageSize, {
        serverNoContextTakeover: fresh,
        clientNoContextTakeover: fresh,
        serverMaxWindowBits: narrow(offer.server_max_window_bits),
        clientMaxWindowBits: offer.client_max_window_bits && narrow(offer.client_max_window_bits),
      });
      try {
        deflate.engine.accept([offer]);
        return deflate;
      } catch {
        continue;
      }
    }
    return undefined;
  }

  /** The Sec-WebSocket-Extensions header: a server's answer, or a client's offer. */
  get header(): string {
    return extension.format({ [DEFLATE]: [this.isServer ? this.engine.params : this.engine.offer()] });
  }

  /** Takes the server's answer. Throws if it is not an answer to this offer. */
  confirm(header: string): void {
    const { [DEFLATE]: answers, ...others } = extension.parse(header);
    if (!answers || Object.keys(others).length > 0) throw new Error('it names an extension that was not offered');
    const params = this.engine.accept(answers);
    // A smaller window than the peer allows needs no consent.
    params.client_max_window_bits = Math.min(this.options.windowBits, Number(params.client_max_window_bits ?? 15));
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
