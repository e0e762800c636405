import { constants } from 'node:buffer';
import { between, deadline, delay, integer, interval, limit, oneOf, or, shape, type Checks } from '../base/options.js';
import { checkCompression, type CompressionOptions } from '../wire/deflate.js';
import type { HeartbeatOptions } from '../wire/link/heartbeat.js';
import { handlerOptionChecks, type HandlerOptions } from './callbacks.js';
import { heartbeatRemedies } from './foreign-options.js';

/** How fast a peer may send. It may spend a whole period's messages at once. */
export interface RateLimit {
  messages: number;
  period: number;
  /** Past the limit: close with 1008 (the default), handle messages more slowly, or drop them. */
  action?: 'close' | 'pause' | 'drop';
}

/** What a server and a client both take. Durations are milliseconds, sizes are bytes. */
export interface ConnectionOptions<Input = unknown> extends HandlerOptions<Input> {
  /** After inflating. Default 1 MiB for a server, 64 MiB for a client. */
  maxMessageSize?: number;
  /** Unsent bytes, one message aside. Closes after 5 s above it, or at once at 8 times it. Default 4 MiB. */
  maxBuffered?: number;
  /** `drop` drops and counts new messages above `maxBuffered`, instead of closing. */
  onOverflow?: 'close' | 'drop';
  /** Small messages wait up to this long, to leave in fewer writes. At most 1000. Default 0: the end of the turn. */
  writeDelay?: number;
  heartbeat?: HeartbeatOptions | false;
  /** Closes after this long with no message from the peer. Pings and pongs don't count. */
  idleTimeout?: number;
  /** Closes at this age, less up to a tenth, so that a crowd does not close together. */
  maxAge?: number;
  rateLimit?: RateLimit;
  /** How long a close may go without progress. Default 5000. */
  closeTimeout?: number;
  compression?: CompressionOptions | boolean;
  /** `restart` keeps the socket open through a crash, and starts the handler afresh. Default `close`. */
  onCrash?: 'close' | 'restart';
  /** Under `onCrash: 'restart'`, more crashes than this within `period` close with 1011. Default 3. */
  maxRestarts?: number;
  /** Default 5000. */
  period?: number;
}

export const heartbeatChecks: Checks<HeartbeatOptions> = { interval, timeout: interval };
const longInterval = between(1, Infinity, 'milliseconds');

export const connectionChecks: Checks<ConnectionOptions> = {
  ...handlerOptionChecks,
  // Any longer text could not become a string.
  maxMessageSize: integer(1, constants.MAX_STRING_LENGTH),
  maxBuffered: limit(0),
  onOverflow: oneOf('close', 'drop'),
  writeDelay: between(0, 1000, 'milliseconds'),
  heartbeat: or(shape(heartbeatChecks, [], heartbeatRemedies), false),
  idleTimeout: longInterval,
  maxAge: longInterval,
  rateLimit: shape({ messages: integer(1), period: interval, action: oneOf('close', 'pause', 'drop') }, [
    'messages',
    'period',
  ]),
  closeTimeout: delay,
  compression: checkCompression,
  onCrash: oneOf('close', 'restart'),
  maxRestarts: limit(0),
  period: deadline,
};
