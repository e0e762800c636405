import { boolean, integer, or, shape, withDefaults, type Check, type Checks, type Remedies } from '../base/options.js';
import type { ExtensionParams, Negotiator, Terms } from './negotiation.js';
import {
  DEFLATE,
  demandDeflate,
  PerMessageDeflate,
  type DeflateParams,
  type WsDeflate,
  type WsParams,
} from './ws-internals.js';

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

const WS_REMEDIES: Remedies = {
  zlibDeflateOptions: 'Use level.',
  serverMaxWindowBits: 'Use windowBits.',
  clientMaxWindowBits: 'Use windowBits.',
  serverNoContextTakeover: 'Use contextTakeover: false.',
  clientNoContextTakeover: 'Use contextTakeover: false.',
};

const checkOptions = or(
  shape(
    {
      level: integer(0, 9),
      threshold: integer(0),
      windowBits: integer(9, 15),
      contextTakeover: boolean,
    } satisfies Checks<CompressionOptions>,
    [],
    WS_REMEDIES,
  ),
  true,
  false,
);

/** Also refuses a ws that cannot compress, before anything starts. */
export const checkCompression: Check = (value, name) => checkOptions(value, name) ?? void (value && demandDeflate());

export type Compression = Required<CompressionOptions>;

export function compressionOf(option: CompressionOptions | boolean | undefined): Compression | undefined {
  if (!option) return undefined;
  const defaults = { level: 6, threshold: 1024, windowBits: 15, contextTakeover: true };
  return withDefaults(defaults, option === true ? {} : option);
}

/** What one link's handshake settled. */
export interface DeflateTerms extends Terms {
  readonly options: Compression;
  readonly isServer: boolean;
  readonly params: DeflateParams;
}

const toWs = (params: ExtensionParams): WsParams =>
  Object.fromEntries(Object.entries(params).map(([key, value]) => [key, [value]]));
const fromWs = (params: DeflateParams): ExtensionParams =>
  Object.fromEntries(Object.entries(params).map(([key, value]) => [key, value === true || String(value)]));

/** Negotiates permessage-deflate. ws judges the parameters. */
export function deflateNegotiator(options: Compression): Negotiator<DeflateTerms> {
  const fresh = options.contextTakeover ? undefined : true;
  const wishes = { serverNoContextTakeover: fresh, clientNoContextTakeover: fresh };
  const narrow = (asked?: string | true): number | undefined =>
    options.windowBits < 15 ? Math.min(options.windowBits, typeof asked === 'string' ? Number(asked) : 15) : undefined;
  const asClient = (): WsDeflate => new PerMessageDeflate({ ...wishes, serverMaxWindowBits: narrow() });
  return {
    name: DEFLATE,
    offer: () => fromWs(asClient().offer()),
    accept(offer) {
      try {
        const params = new PerMessageDeflate({
          ...wishes,
          isServer: true,
          serverMaxWindowBits: narrow(offer.server_max_window_bits),
          clientMaxWindowBits: offer.client_max_window_bits && narrow(offer.client_max_window_bits),
        }).accept([toWs(offer)]);
        return { answer: fromWs(params), transform: { rsv: 1, options, isServer: true, params } };
      } catch {
        // A bad offer is declined (RFC 7692 §7).
        return undefined;
      }
    },
    confirm(answer) {
      const params = asClient().accept([toWs(answer)]);
      // A smaller window than the peer allows needs no consent.
      params.client_max_window_bits = Math.min(options.windowBits, Number(params.client_max_window_bits ?? 15));
      return { rsv: 1, options, isServer: false, params };
    },
  };
}
