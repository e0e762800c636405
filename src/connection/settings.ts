import type { ConnectionOptions } from '../public/connection-options.js';
import { withDefaults } from '../base/options.js';
import { compressionOf, deflateNegotiator, type DeflateTerms } from '../wire/deflate.js';
import type { LinkOptions } from '../wire/link/link.js';
import type { Negotiator } from '../wire/negotiation.js';

/** The options with their defaults filled in, once for all the connections of a spec. */
export interface Settings extends LinkOptions, Omit<ConnectionOptions, keyof LinkOptions | 'compression'> {
  /** Compression, if it is on. */
  readonly extensions: readonly Negotiator<DeflateTerms>[];
  readonly maxRestarts: number;
  readonly period: number;
}

export function settingsOf(options: ConnectionOptions, isServer: boolean): Settings {
  const defaults = {
    maxMessageSize: (isServer ? 1 : 64) * 2 ** 20,
    maxBuffered: 4 * 2 ** 20,
    onOverflow: 'close' as const,
    closeTimeout: 5000,
    maxRestarts: 3,
    period: 5000,
  };
  const { heartbeat } = options;
  const compression = compressionOf(options.compression);
  return {
    ...withDefaults<typeof defaults, ConnectionOptions>(defaults, options),
    isServer,
    heartbeat: heartbeat !== false && withDefaults({ interval: 20_000, timeout: 20_000 }, heartbeat),
    extensions: compression ? [deflateNegotiator(compression)] : [],
  };
}
