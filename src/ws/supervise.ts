import type { Logger } from 'pino';
import { connectionChecks } from '../api/connection-options.js';
import type { ServerOptions } from '../api/server.js';
import { limit, shape, type Checks } from '../base/options.js';
import { specChecks } from '../process/spec.js';
import { startChecks, type StartOptions } from '../start.js';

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
    >,
    Pick<StartOptions, 'broker' | 'nodeName' | 'contain' | 'stallAfter'> {
  /** Lets `sockvisor tree` and the other commands reach the program, through a socket that only this user can open. Default `true`. */
  console?: StartOptions['console'];
  /** A pino instance, or `false` for silence. By default, crashes and warnings go to stderr as JSON lines. */
  logger?: Logger | false;
}

/** Those that belong to the app, which servers share. */
export const APP_OPTIONS = ['broker', 'nodeName', 'contain', 'stallAfter', 'console'] as const;

const { heartbeat, maxBuffered, idleTimeout, maxAge, rateLimit } = connectionChecks;
const { name, logLevel, trace, history } = specChecks;
const { broker, nodeName, contain, stallAfter, console, logger } = startChecks;

export const checkSupervise = shape(
  {
    ...{ name, logLevel, trace, history, heartbeat, maxBuffered, idleTimeout, maxAge, rateLimit },
    ...{ broker, nodeName, contain, stallAfter, console, logger },
    maxConnections: limit(0),
    maxRooms: limit(0),
  } satisfies Checks<SuperviseOptions>,
  [],
  {
    maxMessageSize: "Use ws's own maxPayload.",
    compression: "Use ws's own perMessageDeflate.",
    closeTimeout: "Use ws's own closeTimeout, beside supervise.",
    origins: "Use ws's own verifyClient.",
  },
);
