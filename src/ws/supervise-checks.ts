import { connectionChecks } from '../public/connection-options.js';
import { limit, shape, type Checks } from '../base/options.js';
import { specChecks } from '../process/spec.js';
import { appChecks, checkConsole } from '../app/options.js';
import type { SuperviseOptions } from './supervise.js';

const { heartbeat, maxBuffered, idleTimeout, maxAge, rateLimit } = connectionChecks;
const { name, logLevel, trace, history } = specChecks;
const { broker, nodeName, contain, stallAfter, logger } = appChecks;

export const checkSupervise = shape(
  {
    ...{ name, logLevel, trace, history, heartbeat, maxBuffered, idleTimeout, maxAge, rateLimit },
    ...{ broker, nodeName, contain, stallAfter, logger, console: checkConsole },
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
