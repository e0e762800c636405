import type { DeflateTerms } from '../deflate.js';
import { BINARY, COMPRESSED, FIN, frame, TEXT, type Span } from '../frame.js';
import type { Encoded } from '../message.js';
import { PerMessageDeflate, type Inflater, type WsDeflate, type ZlibDone } from '../ws-internals.js';

/** The compression of one link, off the event loop. ws runs ten such steps at a time, across all links. */
export class Compressor implements Inflater {
  readonly threshold: number;
  /** Made on first use, and kept only where context is taken over. */
  private deflater: WsDeflate | undefined;
  private inflater: WsDeflate | undefined;

  constructor(
    private readonly terms: DeflateTerms,
    private readonly maxPayload: number,
  ) {
    this.threshold = terms.options.threshold;
  }

  /** The message as one compressed frame. Call it for one message at a time, in the order of sending. */
  compress(message: Encoded): Promise<Span> {
    const { isServer, params, options } = this.terms;
    const fresh = isServer ? params.server_no_context_takeover : params.client_no_context_takeover;
    if (!fresh) return this.deflate((this.deflater ??= this.engine()), message);
    const once = (engine = this.engine()): Promise<Span> =>
      this.deflate(engine, message).finally(() => engine.cleanup());
    if (!isServer) return once();
    const key = options.level * 16 + (params.server_max_window_bits ?? 15);
    const shared = (message.compressed ??= new Map<number, Promise<Span>>()).get(key) ?? once();
    message.compressed.set(key, shared);
    return shared;
  }

  decompress(data: Buffer, fin: boolean, done: ZlibDone): void {
    const inflater = (this.inflater ??= this.engine());
    inflater.decompress(data, fin, (error, inflated) => {
      // This end agrees to `contextTakeover: false` only if the peer does too.
      if (fin && !this.terms.options.contextTakeover) inflater.cleanup();
      done(error, inflated);
    });
  }

  cleanup(): void {
    this.deflater?.cleanup();
    this.inflater?.cleanup();
  }

  private engine(): WsDeflate {
    const { isServer, params, options } = this.terms;
    const zlibDeflateOptions = { level: options.level };
    return Object.assign(new PerMessageDeflate({ isServer, maxPayload: this.maxPayload, zlibDeflateOptions }), {
      params,
    });
  }

  private deflate(engine: WsDeflate, { payload, binary }: Encoded): Promise<Span> {
    const first = FIN | COMPRESSED | (binary ? BINARY : TEXT);
    return new Promise((resolve, reject) => {
      engine.compress(typeof payload === 'string' ? Buffer.from(payload) : payload, true, (error, data) =>
        error ? reject(error) : resolve(frame(first, data, data.length, !this.terms.isServer)),
      );
    });
  }
}
