import type { Logger } from 'pino';
import type { ServerOptions } from '../public/server.js';
import type { StartOptions } from '../start.js';

/** What a `WebSocketServer` takes as `supervise`. Every limit is off by default, as in ws, and so is the heartbeat. */
export interface SuperviseOptions
  extends
    Pick<
      ServerOptions,
      | 'name'
      | 'heartbeat'
      | 'maxBuffered'
      | 'idleTimeout'
      | 'maxAge'
      | 'rateLimit'
      | 'maxConnections'
      | 'maxRooms'
      | 'logLevel'
      | 'trace'
      | 'history'
      | 'onError'
    >,
    Pick<StartOptions, 'broker' | 'nodeName' | 'contain' | 'stallAfter'> {
  /** Lets `sockvisor tree` and the other commands reach the program, through a socket that only this user can open. Default `true`. */
  console?: StartOptions['console'];
  /** A pino instance, or `false` for silence. By default, crashes and warnings go to stderr as JSON lines. */
  logger?: Logger | false;
}
